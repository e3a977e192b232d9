"""Users' sweep tables and analyzer traces, as the readings that a run would have taken."""
