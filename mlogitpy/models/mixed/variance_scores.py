def for_variances(model, restricted):
    raise NotImplementedError
