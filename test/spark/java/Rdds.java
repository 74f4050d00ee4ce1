import java.util.*;
import org.apache.spark.HashPartitioner;
import org.apache.spark.api.java.*;
import org.apache.spark.api.java.function.*;
import org.apache.spark.storage.StorageLevel;
import org.apache.spark.util.LongAccumulator;

/** Spark's RDD methods, under the names and argument orders that Millrace gives them. */
@SuppressWarnings({"unchecked", "rawtypes"})
final class Rdds {
  static Object onRdd(JavaRDD rdd, String method, Arguments args) {
    Object result = transformation(rdd, method, args);
    return result instanceof JavaPairRDD pairs ? new JavaRDD(pairs.rdd(), rdd.classTag()) : result;
  }

  private static Object transformation(JavaRDD rdd, String method, Arguments args) {
    return switch (method) {
      case "map" -> rdd.map(args.fn(0));
      case "flatMap" -> rdd.flatMap(args.flatFn(0));
      case "filter" -> rdd.filter(args.predicate(0));
      case "mapPartitions" -> rdd.mapPartitions(args.flatFn(0), (Boolean) args.option("preservesPartitioning", false));
      case "mapPartitionsWithIndex" -> rdd.mapPartitionsWithIndex((Function2) args.closure(0)::iterate, false);
      case "glom" -> rdd.glom();
      case "keyBy" -> rdd.keyBy(args.fn(0));
      case "groupBy" -> args.has("partitions") ? rdd.groupBy(args.fn(0), args.partitions()) : rdd.groupBy(args.fn(0));
      case "distinct" -> args.has("partitions") ? rdd.distinct(args.partitions()) : rdd.distinct();
      case "union" -> rdd.union(args.get(0));
      case "subtract" -> args.has("partitions") ? rdd.subtract(args.get(0), args.partitions()) : rdd.subtract(args.get(0));
      case "intersection" -> rdd.intersection(args.get(0));
      case "sortBy" -> rdd.sortBy(args.fn(0), args.option("ascending", true), sortPartitions(rdd, args));
      case "repartition" -> rdd.repartition(args.integer(0));
      case "coalesce" -> rdd.coalesce(args.integer(0), args.option("shuffle", false));
      case "zipWithIndex" -> rdd.zipWithIndex();
      case "sample" -> rdd.sample(args.get(0), args.<Number>get(1).doubleValue(), args.<Long>get(2));
      case "cache" -> rdd.cache();
      case "persist" -> rdd.persist(StorageLevel.MEMORY_ONLY());
      case "unpersist" -> rdd.unpersist();
      case "checkpoint" -> {
        rdd.checkpoint();
        yield rdd;
      }
      default -> action(rdd, method, args);
    };
  }

  private static Object action(JavaRDD rdd, String method, Arguments args) {
    return switch (method) {
      case "collect" -> rdd.collect();
      case "count" -> rdd.count();
      case "first" -> rdd.first();
      case "take" -> rdd.take(args.integer(0));
      case "top" -> rdd.top(args.integer(0));
      case "takeOrdered" -> rdd.takeOrdered(args.integer(0));
      case "reduce" -> rdd.reduce(args.fn2(0));
      case "fold" -> rdd.fold(args.get(0), args.fn2(1));
      case "aggregate" -> rdd.aggregate(args.get(0), args.fn2(1), args.fn2(2));
      case "countByValue" -> rdd.countByValue();
      case "isEmpty" -> rdd.isEmpty();
      case "getNumPartitions" -> (long) rdd.getNumPartitions();
      case "foreach" -> Main.done(() -> rdd.foreach((VoidFunction) args.closure(0)::call));
      case "foreachPartition" -> Main.done(() -> rdd.foreachPartition((VoidFunction) args.closure(0)::call));
      case "saveAsTextFile" -> Main.done(() -> rdd.saveAsTextFile(args.get(0)));
      default -> keyed(JavaPairRDD.fromJavaRDD(rdd), method, args);
    };
  }

  private static Object keyed(JavaPairRDD pairs, String method, Arguments args) {
    return switch (method) {
      case "keys" -> pairs.keys();
      case "values" -> pairs.values();
      case "mapValues" -> pairs.mapValues(args.fn(0));
      case "flatMapValues" -> pairs.flatMapValues(args.flatFn(0));
      case "countByKey" -> pairs.countByKey();
      case "partitionBy" -> pairs.partitionBy(new HashPartitioner(args.integer(0)));
      case "sortByKey" -> pairs.sortByKey((boolean) args.option("ascending", true), sortPartitions(pairs, args));
      case "reduceByKey" -> pairs.reduceByKey(partitioner(pairs, args), args.fn2(0));
      case "groupByKey" -> pairs.groupByKey(partitioner(pairs, args));
      case "foldByKey" -> pairs.foldByKey(args.get(0), partitioner(pairs, args), args.fn2(1));
      case "aggregateByKey" -> pairs.aggregateByKey(args.get(0), partitioner(pairs, args), args.fn2(1), args.fn2(2));
      case "combineByKey" -> pairs.combineByKey(args.fn(0), args.fn2(1), args.fn2(2), partitioner(pairs, args));
      case "cogroup" -> pairs.cogroup(other(args), partitioner(pairs, args));
      case "join" -> pairs.join(other(args), partitioner(pairs, args));
      case "leftOuterJoin" -> pairs.leftOuterJoin(other(args), partitioner(pairs, args));
      case "rightOuterJoin" -> pairs.rightOuterJoin(other(args), partitioner(pairs, args));
      case "fullOuterJoin" -> pairs.fullOuterJoin(other(args), partitioner(pairs, args));
      default -> throw new Interpreter.Unsupported("RDD." + method);
    };
  }

  static Object onContext(JavaSparkContext context, String method, Arguments args) {
    return switch (method) {
      case "parallelize" -> context.parallelize(Values.list(args.get(0)), args.get(1) == null ? Main.CORES : args.integer(1));
      case "union" -> context.union(Values.list(args.get(0)).toArray(new JavaRDD[0]));
      case "emptyRDD" -> context.emptyRDD();
      case "textFile" -> context.textFile(args.get(0));
      case "broadcast" -> context.broadcast(args.get(0));
      case "accumulator" -> {
        LongAccumulator total = context.sc().longAccumulator();
        total.add(args.<Long>get(0));
        yield total;
      }
      case "setCheckpointDir" -> Main.done(() -> context.setCheckpointDir(args.get(0)));
      default -> throw new Interpreter.Unsupported("Context." + method);
    };
  }

  /** The one that was asked for, or the one that Spark's shorter overloads choose. */
  private static org.apache.spark.Partitioner partitioner(JavaPairRDD pairs, Arguments args) {
    if (args.has("partitions")) return new HashPartitioner(args.partitions());
    List others = args.get(0) instanceof JavaRDD other ? List.of(other.rdd()) : List.of();
    return org.apache.spark.Partitioner.defaultPartitioner(pairs.rdd(), scala.jdk.javaapi.CollectionConverters.asScala(others).toSeq());
  }

  private static int sortPartitions(JavaRDDLike rdd, Arguments args) {
    return args.has("partitions") ? args.partitions() : rdd.getNumPartitions();
  }

  private static JavaPairRDD other(Arguments args) {
    return JavaPairRDD.fromJavaRDD(args.<JavaRDD>get(0));
  }
}
