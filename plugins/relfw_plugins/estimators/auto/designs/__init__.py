"""The default method over a range of designs, with one surrogate of inputs and variables.

`auto`'s learners are fitted to the runs of all designs, with a coordinate for each variable.
Designs are compared on the surrogate by the quantile of g at the target's probability, as in the
performance measure approach. The design moves within a trust region, and a batch about the limit
state follows each move.

Once it has settled, `auto`'s own rounds and probes estimate Pf there. If that misses the target,
the miss corrects the surrogate and the design moves again. A curve is probed at its ends and its
middle.
"""
