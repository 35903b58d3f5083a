"""Cases: functions from plain settings and a seed to plain data. All computing is here."""
