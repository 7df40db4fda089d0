"""The conditional autoregressive (CAR) family of disease-mapping models, as smoothers."""
