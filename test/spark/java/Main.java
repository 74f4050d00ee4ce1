import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.*;
import java.nio.charset.StandardCharsets;
import java.nio.file.*;
import java.util.*;
import java.util.concurrent.*;
import org.apache.spark.SparkConf;
import org.apache.spark.api.java.*;
import org.apache.spark.api.java.function.*;
import org.apache.spark.broadcast.Broadcast;
import org.apache.spark.sql.streaming.GroupState;
import org.apache.spark.streaming.*;
import org.apache.spark.streaming.api.java.*;
import org.apache.spark.util.*;

/** Runs a file of programs on one SparkContext, and writes what each gave and which of Spark's methods it called. */
@SuppressWarnings({"unchecked", "rawtypes", "deprecation"})
public final class Main {
  static final int CORES = 2;
  private static final int RDD_PARTITIONS = 3;
  private static final long INTERVAL_MS = 1000;
  private static final long BATCH_DEADLINE_MS = 120_000;
  private static final Set<String> called = new ConcurrentSkipListSet<>();
  /** Spark's print writes here. */
  private static final ByteArrayOutputStream printed = new ByteArrayOutputStream();

  /** Arguments: the programs, the file for the results, and a scratch folder. */
  public static void main(String[] args) throws Exception {
    System.setOut(new PrintStream(printed, true, StandardCharsets.UTF_8));
    SparkConf conf = new SparkConf()
        .setMaster("local[" + CORES + "]")
        .setAppName("reference")
        .set("spark.ui.enabled", "false")
        .set("spark.driver.host", "127.0.0.1")
        .set("spark.driver.bindAddress", "127.0.0.1")
        .set("spark.log.level", "OFF")
        .set("spark.local.dir", args[2])
        .set("spark.streaming.clock", ManualClock.class.getName());
    ObjectMapper json = new ObjectMapper();
    List<Object> outcomes = new ArrayList<>();
    try (JavaSparkContext context = new JavaSparkContext(conf)) {
      for (Object program : json.readValue(new File(args[0]), List.class))
        outcomes.add(outcomeOf(context, (Map) program, Path.of(args[2])));
    }
    json.writeValue(new File(args[1]), outcomes);
  }

  private static Object outcomeOf(JavaSparkContext context, Map<String, Object> program, Path scratch) throws IOException {
    called.clear();
    printed.reset();
    Map<String, Object> scope = new HashMap<>();
    scope.put("context", context);
    scope.put("dir", Files.createTempDirectory(scratch, "output").toString());
    Map<String, Object> outcome = new HashMap<>();
    try {
      outcome.put("result", switch ((String) program.get("kind")) {
        case "rdd" -> runJob(context, program, scope);
        case "dstream" -> runStream(context, program, scope, Files.createTempDirectory(scratch, "checkpoint"));
        case "query" -> Queries.run(program, scope, Path.of((String) scope.get("dir")));
        default -> throw new Interpreter.Unsupported("programs of kind " + program.get("kind"));
      });
    } catch (Exception error) {
      Throwable cause = error;
      while (cause.getCause() != null) cause = cause.getCause();
      String message = cause.toString().lines().findFirst().orElseThrow();
      outcome.put("error", message.replace((String) scope.get("dir"), "<dir>").replaceAll("\\bc\\d+(#\\d+)?", "<column>"));
    }
    outcome.put("calls", List.copyOf(called));
    return outcome;
  }

  private static Object runJob(JavaSparkContext context, Map<String, Object> program, Map<String, Object> scope) {
    inputs(program).forEach((name, records) -> scope.put(name, context.parallelize(Values.list(records), RDD_PARTITIONS)));
    Object result = Interpreter.evaluate((Map) program.get("tree"), scope);
    return Values.toJson(result instanceof JavaRDD rdd ? rdd.collect() : result);
  }

  private static Object runStream(JavaSparkContext context, Map<String, Object> program, Map<String, Object> scope, Path checkpoint)
      throws Exception {
    JavaStreamingContext ssc = new JavaStreamingContext(context, new Duration(INTERVAL_MS));
    List<Object> batches = new CopyOnWriteArrayList<>();
    Queue<Exception> failures = new ConcurrentLinkedQueue<>();
    Semaphore finished = new Semaphore(0);
    try {
      ssc.checkpoint(checkpoint.toString());
      scope.put("ssc", ssc);
      inputs(program).forEach((name, items) -> {
        JavaDStream input = queue(ssc, items);
        // Spark takes from a queue only when an output needs that batch. Other sources do not wait so.
        input.foreachRDD(new Output((rdd, time) -> {}));
        scope.put(name, input);
      });
      JavaDStream output = (JavaDStream) Interpreter.evaluate((Map) program.get("tree"), scope);
      output.foreachRDD(new Output((rdd, time) -> {
        try {
          batches.add(List.of(time.milliseconds(), Values.toJson(rdd.collect())));
        } catch (Exception error) {
          // The context reports it too late for the last batch.
          failures.add(error);
        }
      }));
      // Outputs run in order, and this one runs in every batch, whatever the program's slide.
      queue(ssc, List.of()).foreachRDD(new Output((rdd, time) -> finished.release()));
      ssc.start();
      for (int batch = 0; batch < (Integer) program.get("batches"); batch++) {
        ((ManualClock) ssc.ssc().scheduler().clock()).advance(INTERVAL_MS);
        long deadline = System.currentTimeMillis() + BATCH_DEADLINE_MS;
        while (!finished.tryAcquire(20, TimeUnit.MILLISECONDS)) {
          ssc.awaitTerminationOrTimeout(0);
          if (System.currentTimeMillis() > deadline) throw new TimeoutException("A batch never finished");
        }
        if (!failures.isEmpty()) throw failures.remove();
      }
    } finally {
      ssc.stop(false, false);
    }
    // Throws what the program's own outputs threw.
    ssc.awaitTerminationOrTimeout(0);
    if (printed.size() > 0) batches.add(List.of("printed", printed.toString(StandardCharsets.UTF_8).lines().toList()));
    batches.addAll((List) Values.toJson(Values.filesIn(Path.of((String) scope.get("dir")))));
    return batches;
  }

  /** A checkpoint serializes the outputs, but is never read back. */
  private static final class Output implements VoidFunction2<JavaRDD, Time> {
    private final transient VoidFunction2<JavaRDD, Time> write;

    Output(VoidFunction2<JavaRDD, Time> write) {
      this.write = write;
    }

    public void call(JavaRDD rdd, Time time) throws Exception {
      write.call(rdd, time);
    }
  }

  private static JavaDStream queue(JavaStreamingContext ssc, Object items) {
    return (JavaDStream) Streams.onContext(ssc, "queueStream", new Arguments(List.of(items)));
  }

  private static Map<String, Object> inputs(Map<String, Object> program) {
    Map<String, Object> inputs = new LinkedHashMap<>((Map<String, Object>) program.get("inputs"));
    inputs.replaceAll((name, json) -> Values.fromJson(json));
    return inputs;
  }

  static Object invoke(Object target, String method, Arguments args) {
    Object result;
    if (target instanceof JavaRDD rdd) result = Rdds.onRdd(rdd, note("RDD", method), args);
    else if (target instanceof JavaDStream stream) result = Streams.onStream(stream, note("DStream", method), args);
    else if (target instanceof JavaSparkContext context) result = Rdds.onContext(context, note("Context", method), args);
    else if (target instanceof JavaStreamingContext ssc) result = Streams.onContext(ssc, note("StreamingContext", method), args);
    else if (target instanceof State state) result = Streams.onState(state, note("State", method), args);
    else if (target instanceof Table table) result = Datasets.onTable(table, note("Dataset", method), args);
    else if (target instanceof Datasets.Grouped grouped) result = Datasets.onGrouped(grouped, note("GroupedDataset", method), args);
    else if (target instanceof GroupState state) result = Datasets.onState(state, note("GroupState", method), args);
    else if (target instanceof Broadcast shared && method.equals("value")) result = shared.value();
    else if (target instanceof LongAccumulator total && method.equals("value")) result = total.value();
    else if (target instanceof LongAccumulator total && method.equals("add")) result = done(() -> total.add(args.<Long>get(0)));
    else throw new Interpreter.Unsupported("method " + method + " on " + target);
    args.checkAllUsed(method);
    return result;
  }

  static boolean isDriverOnly(Object value) {
    return value instanceof JavaRDD || value instanceof JavaDStream || value instanceof JavaSparkContext
        || value instanceof JavaStreamingContext;
  }

  /** The value of a method that returns nothing. */
  static Object done(Runnable call) {
    call.run();
    return null;
  }

  static String note(String type, String method) {
    called.add(type + "." + method);
    return method;
  }
}
