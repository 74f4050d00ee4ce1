import java.util.List;
import org.apache.spark.SparkContext;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.api.java.Optional;
import org.apache.spark.rdd.RDD;
import org.apache.spark.streaming.Durations;
import org.apache.spark.streaming.State;
import org.apache.spark.streaming.StateSpec;
import org.apache.spark.streaming.StreamingContext;
import org.apache.spark.streaming.Time;
import org.apache.spark.streaming.api.java.JavaDStream;
import org.apache.spark.streaming.api.java.JavaStreamingContext;
import org.apache.spark.streaming.dstream.InputDStream;
import scala.Option;
import scala.Tuple2;
import scala.collection.immutable.Range;
import scala.reflect.ClassTag;

/** The job as a DStream. */
class StreamCounts {
  /** A direct stream: a batch's time alone gives its records, so it needs no receiver and no write-ahead log. */
  static class Numbers extends InputDStream<Object> {
    final int rate;

    Numbers(StreamingContext context, int rate) {
      super(context, ClassTag.Any());
      this.rate = rate;
    }

    int dueBefore(Time time) {
      return Math.toIntExact(time.minus(zeroTime()).milliseconds() * rate / 1000);
    }

    @Override public void start() {}

    @Override public void stop() {}

    @Override public Option<RDD<Object>> compute(Time time) {
      // SparkContext.range would have a closure cleaned for each batch.
      Range due = new Range.Exclusive(dueBefore(time.minus(slideDuration())), dueBefore(time), 1);
      return Option.apply(context().sparkContext().parallelize(due, Counts.PARTITIONS, ClassTag.Any()));
    }
  }

  static void run(Phase phase) throws Exception {
    JavaStreamingContext context = JavaStreamingContext.getOrCreate(phase.checkpoint(), () -> create(phase));
    context.start();
    context.awaitTerminationOrTimeout(phase.durationMs());
    context.stop(false, false);
  }

  static JavaStreamingContext create(Phase phase) {
    JavaStreamingContext context = new JavaStreamingContext(
        new JavaSparkContext(SparkContext.getOrCreate()), Durations.milliseconds(phase.intervalMs()));
    context.checkpoint(phase.checkpoint());
    int keys = phase.keys();
    int rate = phase.rate();
    long intervalMs = phase.intervalMs();
    String dir = phase.dir().toString();
    JavaDStream.fromDStream(new Numbers(context.ssc(), rate), ClassTag.Any())
        .mapToPair(n -> new Tuple2<>("key-" + (Integer) n % keys, 1L))
        .reduceByKey(Long::sum, Counts.PARTITIONS)
        .mapWithState(StateSpec.function(StreamCounts::add).numPartitions(Counts.PARTITIONS))
        .foreachRDD((rdd, time) -> {
          long startedMs = System.currentTimeMillis();
          List<String> rows = rdd.collect().stream().map(row -> "[\"" + row._1() + "\"," + row._2() + "]").toList();
          // The checkpoint follows in the background, and Spark's time does not include it.
          long committedMs = System.currentTimeMillis();
          long firstMs = StreamingContext.getActive().get().graph().zeroTime().milliseconds();
          long ageMs = time.milliseconds() - firstMs;
          Phase.note(dir, firstMs, startedMs, committedMs, (ageMs - intervalMs) * rate / 1000, ageMs * rate / 1000, rows);
        });
    return context;
  }

  static Tuple2<String, Long> add(String key, Optional<Long> count, State<Long> total) {
    total.update((total.exists() ? total.get() : 0) + count.get());
    return new Tuple2<>(key, total.get());
  }
}
