"""The `audit` analysis measures which areas a mapping method favours, after Gelman, Price and Lin (2000)."""
