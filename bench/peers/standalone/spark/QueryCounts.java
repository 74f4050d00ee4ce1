import static org.apache.spark.sql.functions.expr;

import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.spark.api.java.function.VoidFunction2;
import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.streaming.SourceProgress;
import org.apache.spark.sql.streaming.StreamingQuery;
import org.apache.spark.sql.streaming.StreamingQueryListener;
import org.apache.spark.sql.streaming.StreamingQueryProgress;
import org.apache.spark.sql.streaming.Trigger;

/** The job in Structured Streaming. */
class QueryCounts {
  static void run(Phase phase) throws Exception {
    SparkSession spark = SparkSession.builder().getOrCreate();
    Dataset<Row> counts = spark.readStream().format(NumberSource.class.getName())
        .option("rate", phase.rate()).option("firstMs", phase.firstMs()).load()
        .groupBy(expr("concat('key-', value % " + phase.keys() + ")")).count();
    Map<Long, List<String>> outputs = new ConcurrentHashMap<>();
    StreamingQueryListener listener = noting(phase.dir().toString(), phase.firstMs(), outputs);
    spark.streams().addListener(listener);
    VoidFunction2<Dataset<Row>, Long> collect = (batch, id) -> outputs.put(id,
        batch.collectAsList().stream().map(row -> "[\"" + row.getString(0) + "\"," + row.getLong(1) + "]").toList());
    StreamingQuery query = counts.writeStream().outputMode("update").foreachBatch(collect)
        .option("checkpointLocation", phase.checkpoint()).trigger(Trigger.ProcessingTime(phase.intervalMs())).start();
    query.awaitTermination(phase.durationMs());
    query.stop();
    spark.streams().removeListener(listener);
  }

  /** Events come late, so the times are those that the query itself took. */
  static StreamingQueryListener noting(String dir, long firstMs, Map<Long, List<String>> outputs) {
    return new StreamingQueryListener() {
      @Override public void onQueryStarted(QueryStartedEvent event) {}

      @Override public void onQueryTerminated(QueryTerminatedEvent event) {}

      @Override public void onQueryProgress(QueryProgressEvent event) {
        StreamingQueryProgress progress = event.progress();
        List<String> rows = outputs.remove(progress.batchId());
        if (rows == null) return;
        SourceProgress source = progress.sources()[0];
        long startedMs = Instant.parse(progress.timestamp()).toEpochMilli();
        long end = Long.parseLong(source.endOffset());
        Phase.note(dir, firstMs, startedMs, startedMs + progress.durationMs().get("triggerExecution"),
            end - source.numInputRows(), end, rows);
      }
    };
  }
}
