"""Files and Delta tables at a path or URI, with or without a Spark session.

locations, systems      what a path or URI means, and which client reads it
hadoop, hadoop_files    Hadoop's own client as an Arrow file system, for all that Arrow cannot reach by itself
s3, delta               the AWS variables for each client; a Delta table on any of these file systems
java, maven, cache      Java and Spark's jars, further jars, and where they are kept
"""
