import static org.apache.spark.sql.functions.*;

import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.*;
import org.apache.spark.api.java.*;
import org.apache.spark.api.java.function.*;
import org.apache.spark.broadcast.Broadcast;
import org.apache.spark.sql.*;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.execution.streaming.state.StateStore;
import org.apache.spark.sql.streaming.*;
import scala.Tuple2;
import scala.Tuple3;

/** The workloads on Spark's Structured Streaming. Jackson on a line's bytes is faster than from_json, so it parses. */
public final class StructuredJobs {
  private static final int TOP_K_BATCHES = 30;
  private static final Encoder<Tuple2<String, Long>> NAMED_NUMBER = Encoders.tuple(Encoders.STRING(), Encoders.LONG());

  private final Assignment job;
  private final SparkSession spark;

  private interface Sink {
    void save(long batch, JavaRDD<InternalRow> rows) throws Exception;
  }

  private StructuredJobs(Assignment job) {
    this.job = job;
    spark = SparkSession.builder()
        .master("local[" + job.cores() + "]")
        .config("spark.sql.shuffle.partitions", job.cores())
        .getOrCreate();
  }

  public static void main(String[] args) throws Exception {
    Assignment.serve(new StructuredJobs(Assignment.of(args))::run);
  }

  private Assignment.Timing run(Assignment.Pass pass) throws Exception {
    StreamingQuery query = define(new Output(pass.output()))
        .option("checkpointLocation", pass.checkpoint())
        .trigger(Trigger.AvailableNow())
        .start();
    query.awaitTermination();
    StateStore.stop();
    StreamingQueryProgress[] batches = query.recentProgress();
    return new Assignment.Timing(endOf(batches[batches.length - 1]) - endOf(batches[job.untimed() - 1]), job.batches() - job.untimed());
  }

  private static long endOf(StreamingQueryProgress batch) {
    return Instant.parse(batch.timestamp()).toEpochMilli() + batch.batchDuration();
  }

  private DataStreamWriter<Row> define(Output output) throws Exception {
    return switch (job.workload()) {
      case "grep" -> into(lines().where(col("value").contains("millrace")).select(), "append",
          (batch, rows) -> output.save(batch, List.of(Long.toString(rows.count()))));
      case "word-count" -> asText(lines().select(explode(split(col("value"), " ")).as("word")).groupBy("word").count(), "update", output);
      case "top-k" -> into(slidingCounts(), "update",
          (batch, rows) -> output.saveTopTen(batch, rows.map(row -> new Tuple2<>(row.getString(0), row.getLong(1)))));
      case "yahoo" -> asText(viewsByCampaign(), "update", output);
      case "running-counts" -> asText(lines().groupBy("value").count(), "update", output);
      case "q1" -> into(parse(lines(), Encoders.STRING(), line -> {
        Event.Bid bid = Event.bid(line, line.length);
        return bid == null ? null : bid.inEuros();
      }), "append", textSink(output));
      // The watermark is a batch behind, so batch b closes one window: that which ends where batch b - 1 begins.
      case "q5" -> into(bidsByAuction(), "append", (batch, rows) -> output.saveHottest(
          batch, Event.T0 + (batch - 1) * Event.BATCH_MS, rows.map(row -> new Tuple2<>(row.getLong(0), row.getLong(1)))));
      case "q8" -> asText(newSellers(), "append", output);
      default -> throw new IllegalArgumentException(job.workload());
    };
  }

  private Dataset<Row> lines() {
    return spark.readStream().option("maxFilesPerTrigger", job.filesPerBatch()).text(job.input());
  }

  private static Dataset<byte[]> bytes(Dataset<Row> source) {
    return source.select(col("value").cast("binary")).as(Encoders.BINARY());
  }

  private static <T> Dataset<Row> parse(Dataset<Row> source, Encoder<T> encoder, Function<byte[], T> parse) {
    return bytes(source).mapPartitions((MapPartitionsFunction<byte[], T>) part -> Records.parsed(part, parse), encoder).toDF();
  }

  /** Spark's file sink takes no updates, and costs more for each batch than this. */
  private static DataStreamWriter<Row> into(Dataset<Row> result, String mode, Sink sink) {
    VoidFunction2<Dataset<Row>, Long> save = (rows, batch) -> sink.save(batch, rows.queryExecution().toRdd().toJavaRDD());
    return result.writeStream().outputMode(mode).foreachBatch(save);
  }

  private static DataStreamWriter<Row> asText(Dataset<Row> result, String mode, Output output) {
    Column[] fields = Arrays.stream(result.columns()).map(name -> col(name).cast("string")).toArray(Column[]::new);
    return into(result.select(concat_ws(",", fields)), mode, textSink(output));
  }

  private static Sink textSink(Output output) {
    return (batch, rows) -> output.save(batch, rows, row -> row.getUTF8String(0).getBytes());
  }

  /**
   * A sliding window would update 30 rows of state for each word in each batch. This keeps one, with the last 30
   * counts. No aggregation may come before such state, so each task counts its own words.
   */
  private Dataset<Row> slidingCounts() {
    MapPartitionsFunction<String, Tuple2<String, Long>> countWords = Records::counted;
    return bytes(lines())
        .flatMap((FlatMapFunction<byte[], String>) line -> Records.words(line, line.length), Encoders.STRING())
        .mapPartitions(countWords, NAMED_NUMBER)
        .groupBy("_1").as(Encoders.STRING(), NAMED_NUMBER)
        .mapGroupsWithState(StructuredJobs::slide, Encoders.BINARY(), NAMED_NUMBER, GroupStateTimeout.ProcessingTimeTimeout())
        .toDF();
  }

  private static Tuple2<String, Long> slide(String word, Iterator<Tuple2<String, Long>> counts, GroupState<byte[]> state) {
    ByteBuffer recent = ByteBuffer.allocate(TOP_K_BATCHES * Integer.BYTES);
    if (state.exists()) recent.put(Integer.BYTES, state.get(), 0, recent.capacity() - Integer.BYTES);
    while (counts.hasNext()) recent.putInt(0, recent.getInt(0) + counts.next()._2().intValue());
    long total = 0;
    while (recent.hasRemaining()) total += recent.getInt();
    if (total == 0) state.remove();
    else {
      state.update(recent.array());
      // So the next batch slides this word's window, even if it lacks the word.
      state.setTimeoutDuration(1);
    }
    return new Tuple2<>(word, total);
  }

  private Dataset<Row> viewsByCampaign() throws Exception {
    DataStreamReader reader = spark.readStream().format("kafka")
        .option("kafka.bootstrap.servers", job.kafka().brokers())
        .option("subscribe", job.kafka().topic())
        .option("startingOffsets", "earliest")
        .option("maxOffsetsPerTrigger", job.kafka().recordsPerBatch());
    Assignment.Kafka.CONSUMER.forEach((name, value) -> reader.option("kafka." + name, value));
    // A join with a static table would broadcast it again for each batch.
    Broadcast<HashMap<String, String>> campaigns = new JavaSparkContext(spark.sparkContext()).broadcast(job.kafka().campaignsByAd());
    MapPartitionsFunction<byte[], Tuple2<String, Long>> views = part -> {
      Map<String, String> byAd = campaigns.value();
      return Records.parsed(part, json -> {
        AdView view = AdView.parse(json);
        return view == null ? null : new Tuple2<>(byAd.get(view.ad()), view.time());
      });
    };
    return timed(bytes(reader.load()).mapPartitions(views, NAMED_NUMBER).toDF("campaign", "ms"), "10 seconds")
        .groupBy(col("campaign"), window(col("time"), "10 seconds")).count()
        .select(col("campaign"), unix_millis(col("window.start")).as("start"), col("count"));
  }

  /** Counts by slide first, so that a bid is not copied into five windows. */
  private Dataset<Row> bidsByAuction() {
    Dataset<Row> bids = parse(lines(), Encoders.tuple(Encoders.LONG(), Encoders.LONG()), line -> {
      Event.Bid bid = Event.bid(line, line.length);
      return bid == null ? null : new Tuple2<>(bid.auction(), bid.dateTime());
    });
    return timed(bids.toDF("auction", "ms"), "0 seconds")
        .groupBy(window(col("time"), "2 seconds"), col("auction")).count()
        .groupBy(window(col("window"), "10 seconds", "2 seconds"), col("auction")).agg(sum("count").as("bids"))
        .select("auction", "bids");
  }

  /** A join of the stream with itself would read it twice. One aggregation finds both sides. */
  private Dataset<Row> newSellers() {
    Dataset<Row> activities = parse(lines(), Encoders.tuple(Encoders.LONG(), Encoders.STRING(), Encoders.LONG()), line -> {
      Event.Activity activity = Event.activity(line, line.length);
      return activity == null ? null : new Tuple3<>(activity.person(), activity.name(), activity.dateTime());
    });
    return timed(activities.toDF("person", "name", "ms"), "0 seconds")
        .groupBy(window(col("time"), "10 seconds"), col("person"))
        .agg(max("name").as("name"), max(col("name").isNull()).as("sold"))
        .where(col("sold").and(col("name").isNotNull()))
        .select(unix_millis(col("window.start")).as("start"), col("person"), col("name"));
  }

  private static Dataset<Row> timed(Dataset<Row> rows, String delay) {
    return rows.withColumn("time", timestamp_millis(col("ms"))).withWatermark("time", delay);
  }
}
