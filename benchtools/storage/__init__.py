"""Run folders, calibrations, importers and the LF database."""
