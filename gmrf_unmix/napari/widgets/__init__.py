"""The dock widget and its parts. They gather choices and show results, and compute nothing."""
