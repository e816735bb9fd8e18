"""Code series of small integer steps: a predictor, a pattern tree of counts, and a range coder.

All is integer arithmetic, which gives the same result on every machine, so a decoder can repeat
what the encoder did. Every constant is part of the file format, and nothing is shared with the
forecasting models but `barrier`, a hint to XLA that changes no value. Series are on the last axis,
along which XLA vectorises.
"""
