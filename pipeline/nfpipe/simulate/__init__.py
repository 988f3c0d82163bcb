"""Export folders from the synthetic model or from NEC-2, for people without a CST licence."""
