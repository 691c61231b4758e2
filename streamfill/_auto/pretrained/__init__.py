"""Forecasts from each series' history, with weights that were learned on simulated feeds.

Nothing here runs in a tick. `long_horizon` combines these forecasts with those of the candidates.
"""
