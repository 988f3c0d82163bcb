"""Near-field source localization from CST Studio Suite exports."""
