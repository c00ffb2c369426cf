"""The life of an alert: one state machine for screening, loads, REDCap, the sweep and review."""
