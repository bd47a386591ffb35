"""Forecasts billed revenue from who starts to subscribe, what they pay, who stays and when the bills fall."""
