"""Judge a lake from its small tables: the gates, the stages, and the technician's list. Nothing here needs Spark."""
