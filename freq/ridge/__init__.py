"""Dense penalised regression of scattered values. Internal."""
