"""A lake of Delta tables on any file system. Nothing here needs Spark.

schema, catalog and the files beside them      the tables' declarations
reader, files, conditions                      the one way to read rows
parts, commits, lock                           the one way to change them
journal, audit, vacuum                         what is done; whether the tables agree; upkeep
"""
