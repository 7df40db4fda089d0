"""Turn the user's tables into cells of counts, and account for every case on the way.

Start with `pipeline`, which lists the steps in order.
"""
