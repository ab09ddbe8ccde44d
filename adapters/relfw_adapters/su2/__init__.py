"""The flow solver SU2 as the model, with shape bumps and adjoint gradients."""
