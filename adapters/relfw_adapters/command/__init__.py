"""Any program as the model: templates in, numbers out."""
