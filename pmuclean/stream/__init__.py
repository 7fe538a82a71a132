"""A topic of Kafka to rows of the lake, without Spark. `stages/stream.py` feeds it and commits what it gives.

messages, fields, values, raw_frames    messages to input frames
trailing                                input frames to rows of `cleaned_live`
offsets                                 which offsets were lost
follower                                one step: all of these on one batch
checkpoint                              what a step leaves behind, and the rows that wait for their commit
entries                                 the rows of `streamed`, from which the night takes its work
topics, progress                        a topic's names and secrets; what `status` says of it
replay                                  files to messages
"""
