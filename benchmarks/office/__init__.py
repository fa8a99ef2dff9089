"""Heating a small office in EnergyPlus, against a tariff and a comfort schedule."""
