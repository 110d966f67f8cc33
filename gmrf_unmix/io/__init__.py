"""Files in and out. Every quirk of a format ends here."""
