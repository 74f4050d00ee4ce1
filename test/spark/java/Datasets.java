import static org.apache.spark.sql.functions.*;

import java.util.*;
import org.apache.spark.api.java.function.*;
import org.apache.spark.sql.*;
import org.apache.spark.sql.streaming.*;

/** The operators of a Dataset, in Structured Streaming. */
@SuppressWarnings({"unchecked", "rawtypes"})
final class Datasets {
  /** `key` and `windows` may be null. */
  record Grouped(Table table, Column key, Windows windows) {}

  interface Windows {
    Column over(Column time);
  }

  interface Aggregate {
    Column over(Table table);
  }

  /** What a program imports from Millrace. */
  static Object function(String name, Arguments args) {
    return switch (name) {
      case "tumbling" -> fixedWindows(args.get(0), args.get(0), args.option("offset", 0L));
      case "sliding" -> fixedWindows(args.get(0), args.get(1), args.option("offset", 0L));
      case "session" -> (Windows) time -> session_window(time, interval(args.get(0)));
      case "count" -> (Aggregate) table -> count(lit(1));
      // Spark refuses count_distinct on a stream.
      case "countDistinct" -> (Aggregate) table -> size(collect_set(table.column(args.closure(0))));
      case "sum", "avg", "min", "max", "first", "last" ->
          (Aggregate) table -> call_function(name, table.column(args.closure(0)));
      default -> throw new Interpreter.Unsupported("function " + name);
    };
  }

  static Object onTable(Table table, String method, Arguments args) {
    return switch (method) {
      case "map" -> table.withRow(args.closure(0).call(table.row()));
      case "flatMap" -> {
        String item = Table.freshName();
        Column[] items = Values.list(args.closure(0).call(table.row())).stream().map(functions::lit).toArray(Column[]::new);
        yield new Table(table.frame().withColumn(item, explode(array(items))), col(item), table.time());
      }
      case "filter" -> new Table(table.frame().filter(table.column(args.closure(0))), table.row(), table.time());
      case "withEventTime" -> table.withTime(timestamp_millis(table.column(args.closure(0))));
      case "withWatermark" -> {
        Table timed = (Table) onTable(table, "withEventTime", args);
        yield new Table(timed.frame().withWatermark(timed.time().toString(), interval(args.get(1))), timed.row(), timed.time());
      }
      case "union" -> {
        Table first = table.projected();
        yield new Table(first.frame().union(args.<Table>get(0).projected().frame()), first.row(), first.time());
      }
      case "groupBy" -> new Grouped(table, args.get(0) == null ? null : table.column(args.closure(0)), null);
      case "dropDuplicates" -> {
        String key = Table.freshName();
        Dataset<Row> keyed = table.frame().withColumn(key, table.column(args.closure(0)));
        yield new Table(
            table.time() == null ? keyed.dropDuplicates(key) : keyed.dropDuplicatesWithinWatermark(key), table.row(), table.time());
      }
      case "join" -> join(table, "inner", args);
      case "leftOuterJoin", "rightOuterJoin", "fullOuterJoin" -> join(table, method.replace("Join", ""), args);
      default -> throw new Interpreter.Unsupported("Dataset." + method);
    };
  }

  static Object onGrouped(Grouped grouped, String method, Arguments args) {
    return switch (method) {
      case "window" -> new Grouped(grouped.table(), grouped.key(), args.get(0));
      case "agg" -> aggregate(grouped, args.takeOptions());
      case "flatMapGroupsWithState" -> withState(grouped, args);
      default -> throw new Interpreter.Unsupported("GroupedDataset." + method);
    };
  }

  static Object onState(GroupState state, String method, Arguments args) {
    return switch (method) {
      case "exists" -> state.exists();
      case "get" -> state.get();
      case "getOption" -> state.exists() ? state.get() : null;
      case "hasTimedOut" -> state.hasTimedOut();
      case "getCurrentWatermarkMs" -> state.getCurrentWatermarkMs();
      case "update" -> Main.done(() -> state.update(args.get(0)));
      case "remove" -> Main.done(state::remove);
      case "setTimeoutTimestamp" -> Main.done(() -> state.setTimeoutTimestamp(args.<Long>get(0), interval(args.get(1))));
      default -> throw new Interpreter.Unsupported("GroupState." + method);
    };
  }

  private static Table aggregate(Grouped grouped, Map<String, Object> aggregates) {
    Table table = grouped.table();
    Map<String, Object> row = new HashMap<>();
    List<Column> keys = new ArrayList<>();
    List<Column> totals = new ArrayList<>();
    if (grouped.key() != null) row.put("key", named(grouped.key(), keys));
    Column window = grouped.windows() == null ? null : named(grouped.windows().over(table.time()), keys);
    if (window != null)
      row.put("window", Map.of("start", unix_millis(window.getField("start")), "end", unix_millis(window.getField("end"))));
    aggregates.forEach((name, aggregate) -> row.put(name, named(((Aggregate) aggregate).over(table), totals)));
    Column first = totals.remove(0);
    return new Table(table.frame().groupBy(keys.toArray(Column[]::new)).agg(first, totals.toArray(Column[]::new)), row, window);
  }

  private static Table join(Table table, String type, Arguments args) {
    Windows windows = args.option("window", null);
    Table other = args.get(0) instanceof Table stream ? stream : Queries.fixed(table.frame().sparkSession(), args.get(0));
    Table left = (windows == null ? table : table.withTime(windows.over(table.time()))).projected();
    Table right = (windows == null ? other : other.withTime(windows.over(other.time()))).projected();
    Column on = left.column(args.option("leftKey", null)).equalTo(right.column(args.option("rightKey", null)));
    if (windows != null) on = on.and(left.time().equalTo(right.time()));
    if (args.has("within") || args.has("before") || args.has("after")) {
      Long within = args.option("within", 0L);
      Column before = expr("interval " + interval(args.option("before", within)));
      Column after = expr("interval " + interval(args.option("after", within)));
      on = on.and(right.time().geq(left.time().minus(before))).and(right.time().leq(left.time().plus(after)));
    }
    Dataset<Row> pairs = left.frame().join(right.frame(), on, type);
    return new Table(pairs, List.of(left.row(), right.row()), left.time()).projected();
  }

  /** The key and the output are text, and the state is a number. */
  private static Table withState(Grouped grouped, Arguments args) {
    Table keyed = grouped.table().withRow(List.of(grouped.key(), grouped.table().row())).projected();
    Object slots = ((List) keyed.slots()).get(1);
    Interpreter.Closure fn = args.closure(0);
    FlatMapGroupsWithStateFunction<String, Row, Long, String> visit = (key, rows, state) ->
        (Iterator) fn.iterate(key, Values.list(rows).stream().map(row -> Table.read(slots, (Row) row)).toList(), state);
    GroupStateTimeout timeout = switch (args.option("timeout", "")) {
      case "" -> GroupStateTimeout.NoTimeout();
      case "eventTime" -> GroupStateTimeout.EventTimeTimeout();
      default -> throw new Interpreter.Unsupported("clock for processing time");
    };
    OutputMode mode = args.option("outputMode", "append").equals("append") ? OutputMode.Append() : OutputMode.Update();
    Dataset<String> output = keyed.frame()
        .groupByKey((MapFunction<Row, String>) row -> row.getString(0), Encoders.STRING())
        .flatMapGroupsWithState(visit, mode, Encoders.LONG(), Encoders.STRING(), timeout);
    return new Table(output.toDF(), col("value"), null);
  }

  private static Column named(Column value, List<Column> all) {
    String name = Table.freshName();
    all.add(value.as(name));
    return col(name);
  }

  private static Windows fixedWindows(Long lengthMs, Long slideMs, Long offsetMs) {
    return time -> window(time, interval(lengthMs), interval(slideMs), interval(offsetMs));
  }

  private static String interval(Long ms) {
    return (ms == null ? 0 : ms) + " milliseconds";
  }
}
