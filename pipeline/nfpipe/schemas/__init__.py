"""The data contracts: manifest, cube and estimates. Units and conventions live here."""
