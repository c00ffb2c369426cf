"""The live link to a REDCap project."""
