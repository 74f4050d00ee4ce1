import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.util.*;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.serialization.Encoder;
import org.apache.flink.api.common.typeinfo.*;
import org.apache.flink.api.java.tuple.Tuple2;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.file.sink.FileSink;
import org.apache.flink.connector.file.src.FileSource;
import org.apache.flink.connector.file.src.reader.TextLineInputFormat;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.connector.kafka.source.enumerator.initializer.OffsetsInitializer;
import org.apache.flink.connector.kafka.source.reader.deserializer.KafkaRecordDeserializationSchema;
import org.apache.flink.core.fs.Path;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.sink.filesystem.bucketassigners.BasePathBucketAssigner;
import org.apache.flink.streaming.api.functions.sink.filesystem.rollingpolicies.OnCheckpointRollingPolicy;
import org.apache.flink.util.Collector;
import org.apache.kafka.clients.consumer.ConsumerRecord;

/** The workloads on Flink. A pass is timed from its first record, so the job's deployment is free, to its last commit. */
public final class FlinkJobs {
  private static final TypeInformation<Tuple2<String, Long>> CAMPAIGN_WINDOW = Types.TUPLE(Types.STRING, Types.LONG);
  private static final Map<String, String> SETTINGS = Map.ofEntries(
      Map.entry("execution.runtime-mode", "STREAMING"),
      Map.entry("execution.checkpointing.mode", "EXACTLY_ONCE"),
      Map.entry("execution.checkpointing.interval", "1 s"),
      Map.entry("state.backend.type", "hashmap"),
      Map.entry("restart-strategy.type", "none"),
      Map.entry("pipeline.object-reuse", "true"),
      Map.entry("pipeline.generic-types", "false"),
      Map.entry("rest.address", "127.0.0.1"),
      Map.entry("rest.bind-address", "127.0.0.1"),
      Map.entry("jobmanager.bind-host", "127.0.0.1"),
      Map.entry("taskmanager.bind-host", "127.0.0.1"));

  private static volatile long firstRecordAt;

  public static void main(String[] args) throws Exception {
    Assignment job = Assignment.of(args);
    Assignment.serve(pass -> run(job, pass));
  }

  static void noteRecord() {
    if (firstRecordAt == 0) firstRecordAt = System.nanoTime();
  }

  private static Assignment.Timing run(Assignment job, Assignment.Pass pass) throws Exception {
    Configuration settings = Configuration.fromMap(SETTINGS);
    settings.setString("execution.checkpointing.dir", "file://" + pass.checkpoint());
    StreamExecutionEnvironment env = StreamExecutionEnvironment.createLocalEnvironment(job.cores(), settings);
    switch (job.workload()) {
      case "word-count" -> saveTotals(words(env, job.input()), word -> word, pass.output());
      case "yahoo" -> saveTotals(views(env, job.kafka()), key -> key.f0 + "," + key.f1, pass.output());
      default -> throw new IllegalArgumentException(job.workload());
    }
    firstRecordAt = 0;
    env.executeAsync().getJobExecutionResult().get();
    return new Assignment.Timing((System.nanoTime() - firstRecordAt) / 1e6, job.batches());
  }

  private static DataStream<String> words(StreamExecutionEnvironment env, String folder) {
    FileSource<String> files = FileSource.forRecordStreamFormat(new TextLineInputFormat(), new Path(folder)).build();
    return env.fromSource(files, WatermarkStrategy.noWatermarks(), "files").flatMap((String line, Collector<String> words) -> {
      int start = 0;
      for (int end; (end = line.indexOf(' ', start)) >= 0; start = end + 1) words.collect(line.substring(start, end));
      words.collect(line.substring(start));
    }, Types.STRING);
  }

  private static DataStream<Tuple2<String, Long>> views(StreamExecutionEnvironment env, Assignment.Kafka kafka) throws IOException {
    Properties consumer = new Properties();
    consumer.putAll(Assignment.Kafka.CONSUMER);
    consumer.put("register.consumer.metrics", "false");
    KafkaSource<Tuple2<String, Long>> source = KafkaSource.<Tuple2<String, Long>>builder()
        .setBootstrapServers(kafka.brokers())
        .setTopics(kafka.topic())
        .setProperties(consumer)
        .setStartingOffsets(OffsetsInitializer.earliest())
        .setBounded(OffsetsInitializer.latest())
        .setDeserializer(new Views(kafka.campaignsByAd()))
        .build();
    return env.fromSource(source, WatermarkStrategy.noWatermarks(), "kafka");
  }

  /** Gives the campaign and the window of each view. */
  private record Views(HashMap<String, String> campaigns) implements KafkaRecordDeserializationSchema<Tuple2<String, Long>> {
    @Override
    public void deserialize(ConsumerRecord<byte[], byte[]> record, Collector<Tuple2<String, Long>> views) throws IOException {
      AdView view = AdView.parse(record.value());
      if (view != null) views.collect(Tuple2.of(campaigns.get(view.ad()), view.windowStart()));
    }

    @Override
    public TypeInformation<Tuple2<String, Long>> getProducedType() {
      return CAMPAIGN_WINDOW;
    }
  }

  private interface Label<K> extends java.io.Serializable {
    String of(K key);
  }

  private static <K> void saveTotals(DataStream<K> keys, Label<K> label, String folder) {
    Encoder<Tuple2<K, Long>> line = (total, file) -> file.write((label.of(total.f0) + "," + total.f1 + "\n").getBytes(StandardCharsets.UTF_8));
    keys.transform("combine", Types.<Tuple2<K, Long>>TUPLE(keys.getType(), Types.LONG), new Combiner<K>())
        .keyBy(count -> count.f0, keys.getType())
        .reduce((total, count) -> Tuple2.of(total.f0, total.f1 + count.f1))
        .sinkTo(FileSink.forRowFormat(new Path(folder), line)
            .withBucketAssigner(new BasePathBucketAssigner<>())
            .withRollingPolicy(OnCheckpointRollingPolicy.build())
            .build());
  }
}
