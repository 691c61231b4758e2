"""Which series' reading is an anomaly, whatever the model.

`views` measures a reading in five ways. `thresholds` says what is rare in each, `judging` raises
the alarms, `episodes` follows a fault for as long as it lasts, and `habits` excuses what recurs.
"""
