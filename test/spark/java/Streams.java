import java.util.*;
import org.apache.spark.HashPartitioner;
import org.apache.spark.api.java.*;
import org.apache.spark.api.java.Optional;
import org.apache.spark.api.java.function.*;
import org.apache.spark.storage.StorageLevel;
import org.apache.spark.streaming.*;
import org.apache.spark.streaming.api.java.*;

/** Spark's DStream methods, under the names and argument orders that Millrace gives them. */
@SuppressWarnings({"unchecked", "rawtypes", "deprecation"})
final class Streams {
  static Object onStream(JavaDStream stream, String method, Arguments args) {
    Object result = plain(stream, method, args);
    return result instanceof JavaPairDStream pairs ? pairs.toJavaDStream() : result;
  }

  private static Object plain(JavaDStream stream, String method, Arguments args) {
    Duration slide = stream.dstream().slideDuration();
    return switch (method) {
      case "map" -> stream.map(args.fn(0));
      case "flatMap" -> stream.flatMap(args.flatFn(0));
      case "filter" -> stream.filter(args.predicate(0));
      case "mapPartitions" -> stream.mapPartitions(args.flatFn(0));
      case "glom" -> stream.glom();
      case "repartition" -> stream.repartition(args.integer(0));
      case "count" -> stream.count();
      case "countByValue" -> stream.countByValue(args.partitions());
      case "reduce" -> stream.reduce(args.fn2(0));
      case "union" -> stream.union(args.get(0));
      case "transform" -> stream.transform(args.fn2(0));
      case "transformWith" -> stream.transformWith(args.<JavaDStream>get(0), (Function3) args.closure(1)::call);
      case "window" -> stream.window(args.duration(0, null), args.duration(1, slide));
      case "countByWindow" -> stream.countByWindow(args.duration(0, null), args.duration(1, slide));
      case "countByValueAndWindow" ->
          stream.countByValueAndWindow(args.duration(0, null), args.duration(1, slide), args.partitions());
      case "reduceByWindow" -> args.has("inverse")
          ? stream.reduceByWindow(args.fn2(0), inverse(args), args.duration(1, null), args.duration(2, slide))
          : stream.reduceByWindow(args.fn2(0), args.duration(1, null), args.duration(2, slide));
      case "cache" -> stream.cache();
      case "persist" -> stream.persist(StorageLevel.MEMORY_ONLY());
      case "checkpoint" -> new JavaDStream(stream.checkpoint(args.duration(0, null)), stream.classTag());
      case "slice" -> stream.slice(new Time(args.<Long>get(0)), new Time(args.<Long>get(1)));
      case "slideDuration" -> slide.milliseconds();
      case "stateSnapshots" -> ((JavaMapWithStateDStream) stream).stateSnapshots();
      case "foreachRDD" -> Main.done(() -> stream.foreachRDD((VoidFunction) args.closure(0)::call));
      case "print" -> Main.done(() -> stream.print(args.get(0) == null ? 10 : args.integer(0)));
      case "saveAsTextFiles" ->
          Main.done(() -> stream.dstream().saveAsTextFiles(args.get(0), Objects.toString(args.get(1), "")));
      default -> keyed(JavaPairDStream.fromJavaDStream(stream), method, args, slide);
    };
  }

  private static Object keyed(JavaPairDStream pairs, String method, Arguments args, Duration slide) {
    return switch (method) {
      case "mapValues" -> pairs.mapValues(args.fn(0));
      case "flatMapValues" -> pairs.flatMapValues(args.flatFn(0));
      case "reduceByKey" -> pairs.reduceByKey(args.fn2(0), args.partitions());
      case "groupByKey" -> pairs.groupByKey(args.partitions());
      case "combineByKey" -> pairs.combineByKey(args.fn(0), args.fn2(1), args.fn2(2), new HashPartitioner(args.partitions()));
      case "cogroup" -> pairs.cogroup(other(args), args.partitions());
      case "join" -> pairs.join(other(args), args.partitions());
      case "leftOuterJoin" -> pairs.leftOuterJoin(other(args), args.partitions());
      case "rightOuterJoin" -> pairs.rightOuterJoin(other(args), args.partitions());
      case "fullOuterJoin" -> pairs.fullOuterJoin(other(args), args.partitions());
      case "groupByKeyAndWindow" -> pairs.groupByKeyAndWindow(args.duration(0, null), args.duration(1, slide), args.partitions());
      case "reduceByKeyAndWindow" -> reduceWindow(pairs, args, args.duration(1, null), args.duration(2, slide));
      case "updateStateByKey" -> updateState(pairs, args);
      case "mapWithState" -> mapWithState(pairs, args);
      default -> throw new Interpreter.Unsupported("DStream." + method);
    };
  }

  private static Object reduceWindow(JavaPairDStream pairs, Arguments args, Duration length, Duration slide) {
    if (!args.has("inverse")) return pairs.reduceByKeyAndWindow(args.fn2(0), length, slide, args.partitions());
    Interpreter.Closure filter = args.option("filter", null);
    if (filter == null) return pairs.reduceByKeyAndWindow(args.fn2(0), inverse(args), length, slide);
    return pairs.reduceByKeyAndWindow(args.fn2(0), inverse(args), length, slide, args.partitions(), (Function) filter::test);
  }

  private static Object updateState(JavaPairDStream pairs, Arguments args) {
    Interpreter.Closure fn = args.closure(0);
    Function2 update = (values, state) -> Optional.ofNullable(fn.call(values, state));
    JavaRDD initial = args.option("initialState", null);
    HashPartitioner partitioner = new HashPartitioner(args.partitions());
    if (initial == null) return pairs.updateStateByKey(update, partitioner);
    return pairs.updateStateByKey(update, partitioner, JavaPairRDD.fromJavaRDD(initial));
  }

  private static Object mapWithState(JavaPairDStream pairs, Arguments args) {
    Interpreter.Closure fn = args.closure(0);
    Function4<Time, Object, Optional<Object>, State<Object>, Optional<Object>> mapping =
        (time, key, value, state) -> Optional.ofNullable(fn.call(key, value, state, time));
    StateSpec spec = StateSpec.function(mapping).numPartitions(args.partitions());
    if (args.has("initialState")) spec.initialState(JavaPairRDD.fromJavaRDD(args.<JavaRDD>option("initialState", null)));
    if (args.has("timeout")) spec.timeout(new Duration(args.<Long>option("timeout", null)));
    return pairs.mapWithState(spec);
  }

  static Object onState(State state, String method, Arguments args) {
    return switch (method) {
      case "exists" -> state.exists();
      case "get" -> state.get();
      case "getOption" -> state.getOption().isDefined() ? state.getOption().get() : null;
      case "isTimingOut" -> state.isTimingOut();
      case "update" -> Main.done(() -> state.update(args.get(0)));
      case "remove" -> Main.done(state::remove);
      default -> throw new Interpreter.Unsupported("State." + method);
    };
  }

  static Object onContext(JavaStreamingContext ssc, String method, Arguments args) {
    return switch (method) {
      case "queueStream" -> {
        Queue queue = new LinkedList<>();
        for (Object item : Values.list(args.get(0))) queue.add(rddOf(ssc, item));
        boolean oneAtATime = args.option("oneAtATime", true);
        if (!args.has("defaultRDD")) yield ssc.queueStream(queue, oneAtATime);
        yield ssc.queueStream(queue, oneAtATime, rddOf(ssc, args.option("defaultRDD", null)));
      }
      case "union" -> ssc.union(Values.list(args.get(0)).toArray(new JavaDStream[0]));
      case "transform" -> ssc.transform((List) Values.list(args.get(0)), args.fn2(1));
      case "textFileStream" -> ssc.textFileStream(args.get(0));
      case "remember" -> Main.done(() -> ssc.remember(args.duration(0, null)));
      default -> throw new Interpreter.Unsupported("StreamingContext." + method);
    };
  }

  private static JavaRDD rddOf(JavaStreamingContext ssc, Object item) {
    return item instanceof JavaRDD rdd ? rdd : ssc.sparkContext().parallelize(Values.list(item));
  }

  private static Function2 inverse(Arguments args) {
    return args.<Interpreter.Closure>option("inverse", null)::call;
  }

  private static JavaPairDStream other(Arguments args) {
    return JavaPairDStream.fromJavaDStream(args.<JavaDStream>get(0));
  }
}
