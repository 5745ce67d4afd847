"""A node whose searches run on Dask workers. A lane is one long task that holds one shard of each stream.

producer ▶ Splitter ▶ lanes (worker.py) ▶ ReportJoiner ▶ Delivery ▶ subscribers
"""
