"""What a folder holds: its runs, their files and their manifests. No cube is built here."""
