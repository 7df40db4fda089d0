"""Direct standardisation. The smoothers are a floor below."""
