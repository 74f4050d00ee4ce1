"""Word count on PySpark. A Python function splits the lines, which come and go as Arrow batches, and Spark counts.

Arguments: the heap, the JVM's options, the folder of PlainFileSystem, and the assignment of contender.ts.
"""
import json
import sys
from datetime import datetime

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql.functions import concat_ws

heap, options, classes, assignment = sys.argv[1:]
job = json.loads(assignment)
spark = (
    SparkSession.builder.master(f"local[{job['cores']}]")
    .config("spark.driver.memory", heap)
    .config("spark.driver.extraJavaOptions", options)
    .config("spark.driver.extraClassPath", classes)
    .config("spark.sql.shuffle.partitions", job["cores"])
    .config("spark.sql.execution.arrow.maxRecordsPerBatch", 2000)
    .getOrCreate()
)


def split(batches):
    for batch in batches:
        words = " ".join(batch.column(0).to_pylist()).split(" ")
        yield pa.record_batch([pa.array(words, pa.string())], ["word"])


def end_ms(progress):
    return datetime.strptime(progress.timestamp, "%Y-%m-%dT%H:%M:%S.%f%z").timestamp() * 1000 + progress.batchDuration


def run(output, checkpoint):
    lines = spark.readStream.option("maxFilesPerTrigger", job["filesPerBatch"]).text(job["input"])
    totals = lines.mapInArrow(split, "word string").groupBy("word").count()
    query = (
        totals.select(concat_ws(",", "word", "count"))
        .writeStream.outputMode("update")
        .foreachBatch(lambda rows, batch: rows.write.mode("overwrite").text(f"{output}/{batch}"))
        .option("checkpointLocation", checkpoint)
        .trigger(availableNow=True)
        .start()
    )
    query.awaitTermination()
    batches = query.recentProgress
    return {"ms": end_ms(batches[-1]) - end_ms(batches[job["untimed"] - 1]), "batches": job["batches"] - job["untimed"]}


for line in sys.stdin:
    print("TIMED", json.dumps(run(**json.loads(line))), flush=True)
spark.stop()
