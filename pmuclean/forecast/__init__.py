"""Models that continue all PMUs into a blackout. Only `networks`, `training` and `process_group` import torch."""
