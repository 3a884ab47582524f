"""R0, Rt, growth, herd immunity and the final size of any system of flows. docs/thresholds.md has the methods.

It knows no model file, and comes before `model/` because R0 can set one of a model's rates.
"""
