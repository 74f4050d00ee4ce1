import java.nio.charset.StandardCharsets;
import java.util.*;
import java.util.concurrent.*;
import org.apache.hadoop.io.Text;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.spark.*;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.api.java.function.Function;
import org.apache.spark.broadcast.Broadcast;
import org.apache.spark.storage.StorageLevel;
import org.apache.spark.streaming.*;
import org.apache.spark.streaming.api.java.*;
import org.apache.spark.streaming.kafka010.*;
import org.apache.spark.streaming.scheduler.*;
import org.apache.spark.util.ManualClock;
import scala.Tuple2;
import scala.reflect.ClassTag;

/** The workloads on Spark's DStreams. A manual clock makes the batches of a backlog run back to back. */
@SuppressWarnings("deprecation")
public final class DStreamJobs {
  private static final Duration INTERVAL = Durations.seconds(1);

  private final Assignment job;
  private final JavaStreamingContext ssc;
  private final Partitioner partitioner;

  private DStreamJobs(Assignment job, JavaSparkContext context) {
    this.job = job;
    ssc = new JavaStreamingContext(context, INTERVAL);
    partitioner = new HashPartitioner(job.cores());
  }

  public static void main(String[] args) throws Exception {
    Assignment job = Assignment.of(args);
    SparkConf conf = new SparkConf()
        .setMaster("local[" + job.cores() + "]")
        .set("spark.streaming.clock", ManualClock.class.getName());
    if (job.kafka() != null)
      conf.set("spark.streaming.kafka.maxRatePerPartition", Integer.toString(job.kafka().recordsPerBatch() / job.cores()));
    JavaSparkContext context = new JavaSparkContext(conf);
    Assignment.serve(pass -> new DStreamJobs(job, context).run(pass));
  }

  static int batchAt(Time time) {
    return (int) (time.milliseconds() / INTERVAL.milliseconds()) - 1;
  }

  private Assignment.Timing run(Assignment.Pass pass) throws Exception {
    ssc.checkpoint(pass.checkpoint());
    define(new Output(pass.output()));
    Semaphore completed = new Semaphore(0);
    ssc.addStreamingListener(new StreamingListener() {
      @Override
      public void onBatchCompleted(StreamingListenerBatchCompleted batch) {
        completed.release();
      }
    });
    ssc.start();
    runBatches(job.untimed(), completed);
    int timed = job.batches() - job.untimed();
    long start = System.nanoTime();
    runBatches(timed, completed);
    double ms = (System.nanoTime() - start) / 1e6;
    ssc.stop(false, false);
    // Throws if the last batch failed.
    ssc.awaitTerminationOrTimeout(0);
    ssc.sparkContext().getPersistentRDDs().values().forEach(rdd -> rdd.unpersist(true));
    return new Assignment.Timing(ms, timed);
  }

  /** All of them fall due at once, so Spark plans the later ones while the first runs. */
  private void runBatches(int count, Semaphore completed) throws InterruptedException {
    ((ManualClock) ssc.ssc().scheduler().clock()).advance(count * INTERVAL.milliseconds());
    while (!completed.tryAcquire(count, 200, TimeUnit.MILLISECONDS)) ssc.awaitTerminationOrTimeout(0);
  }

  private void define(Output output) throws Exception {
    switch (job.workload()) {
      case "grep" -> lines(line -> decode(line).contains("millrace") ? true : null)
          .foreachRDD((found, time) -> output.save(batchAt(time), List.of(Long.toString(found.count()))));
      case "word-count" -> saveTotals(words().reduceByKey(Long::sum, partitioner), key -> key, null, output);
      case "top-k" -> words()
          .reduceByKeyAndWindow(Long::sum, (a, b) -> a - b, INTERVAL.times(30), INTERVAL, partitioner, count -> count._2() > 0)
          .persist(StorageLevel.MEMORY_ONLY())
          .foreachRDD((counts, time) -> output.saveTopTen(batchAt(time), counts.rdd().toJavaRDD()));
      case "yahoo" -> yahoo(output);
      // Few keys repeat within a task, so combining before the shuffle would only cost.
      case "running-counts" -> saveTotals(
          lines(DStreamJobs::decode)
              .mapToPair(key -> new Tuple2<>(key, 1L))
              .<Long>combineByKey(one -> one, Long::sum, Long::sum, partitioner, false),
          key -> key, null, output);
      case "q1" -> lines(line -> Event.bid(line.getBytes(), line.getLength()))
          .foreachRDD((bids, time) -> output.save(batchAt(time), bids.map(Event.Bid::inEuros)));
      case "q5" -> hotItems(output);
      case "q8" -> newSellers(output);
      default -> throw new IllegalArgumentException(job.workload());
    }
  }

  private <T> JavaDStream<T> lines(Function<Text, T> parse) {
    return JavaDStream.fromDStream(new BatchFiles(ssc.ssc(), job), ClassTag.apply(Tuple2.class))
        .mapPartitions(part -> Records.parsed(part, line -> parse.call(line._2())));
  }

  /** Unlike Text.toString, this uses the processor's vector instructions. */
  private static String decode(Text line) {
    return new String(line.getBytes(), 0, line.getLength(), StandardCharsets.UTF_8);
  }

  private JavaPairDStream<String, Long> words() {
    return counted(lines(line -> line).flatMap(line -> Records.words(line.getBytes(), line.getLength())));
  }

  private static <K> JavaPairDStream<K, Long> counted(JavaDStream<K> keys) {
    return keys.mapPartitionsToPair(Records::counted);
  }

  private <K> void saveTotals(JavaPairDStream<K, Long> counts, Function<K, String> label, Duration timeout, Output output) {
    StateSpec<K, Long, Long, ArrayList<String>> spec = StateSpec.function(new RunningTotal<>(label)).partitioner(partitioner);
    counts.mapWithState(timeout == null ? spec : spec.timeout(timeout))
        .foreachRDD((lines, time) -> output.save(batchAt(time), lines.flatMap(List::iterator)));
  }

  private void yahoo(Output output) throws Exception {
    Map<String, Object> settings = new HashMap<>(Assignment.Kafka.CONSUMER);
    settings.put("bootstrap.servers", job.kafka().brokers());
    settings.put("group.id", "dstream");
    settings.put("enable.auto.commit", false);
    // The connector would turn -1 into 64 KiB.
    settings.put("receive.buffer.bytes", 4 << 20);
    settings.put("key.deserializer", ByteArrayDeserializer.class);
    settings.put("value.deserializer", ByteArrayDeserializer.class);
    Map<TopicPartition, Long> starts = new HashMap<>();
    for (int partition = 0; partition < job.cores(); partition++) starts.put(new TopicPartition(job.kafka().topic(), partition), 0L);
    Broadcast<HashMap<String, String>> campaigns = ssc.sparkContext().broadcast(job.kafka().campaignsByAd());

    JavaDStream<Tuple2<String, Long>> views = KafkaUtils
        .createDirectStream(ssc, LocationStrategies.PreferConsistent(), ConsumerStrategies.<byte[], byte[]>Assign(new ArrayList<>(starts.keySet()), settings, starts))
        .mapPartitions(part -> {
          Map<String, String> byAd = campaigns.value();
          return Records.parsed(part, record -> {
            AdView view = AdView.parse(record.value());
            return view == null ? null : new Tuple2<>(byAd.get(view.ad()), view.windowStart());
          });
        });
    saveTotals(counted(views).reduceByKey(Long::sum, partitioner), key -> key._1() + "," + key._2(), Durations.minutes(1), output);
  }

  /** An auction lives for a short while, so adding five batches up costs less than a join with the last window. */
  private void hotItems(Output output) {
    counted(lines(line -> Event.auctionOfBid(line.getBytes(), line.getLength())))
        .reduceByKey(Long::sum, partitioner)
        .window(INTERVAL.times(Event.BATCHES_PER_WINDOW))
        .persist(StorageLevel.MEMORY_ONLY())
        .reduceByKey(Long::sum, partitioner)
        .foreachRDD((counts, time) -> output.saveHottest(batchAt(time), endOf(time), counts.rdd().toJavaRDD()));
  }

  /** Each person has a name, if they registered, and whether they sold. One reduction finds both, in one scan. */
  private void newSellers(Output output) {
    Duration window = INTERVAL.times(Event.BATCHES_PER_WINDOW);
    JavaPairDStream<Long, Tuple2<String, Boolean>> people = lines(line -> Event.activity(line.getBytes(), line.getLength()))
        .mapToPair(activity -> new Tuple2<>(activity.person(), new Tuple2<>(activity.name(), activity.name() == null)))
        .reduceByKey(DStreamJobs::merge, partitioner);
    // Otherwise a batch is read only when its window closes, and the timed batches are not the ones that are counted.
    people.foreachRDD(batch -> batch.count());
    people.window(window, window)
        .persist(StorageLevel.MEMORY_ONLY())
        .reduceByKey(DStreamJobs::merge, partitioner)
        .filter(person -> person._2()._1() != null && person._2()._2())
        .foreachRDD((sellers, time) -> {
          long start = endOf(time) - Event.BATCHES_PER_WINDOW * Event.BATCH_MS;
          output.save(batchAt(time), sellers.map(seller -> start + "," + seller._1() + "," + seller._2()._1()));
        });
  }

  private static Tuple2<String, Boolean> merge(Tuple2<String, Boolean> a, Tuple2<String, Boolean> b) {
    return new Tuple2<>(a._1() != null ? a._1() : b._1(), a._2() || b._2());
  }

  private static long endOf(Time batch) {
    return Event.T0 + (batchAt(batch) + 1) * Event.BATCH_MS;
  }
}
