import static org.apache.spark.sql.functions.*;

import java.io.Serializable;
import java.util.*;
import java.util.function.UnaryOperator;
import org.apache.spark.sql.*;
import scala.Tuple2;

/**
 * A Dataset of Millrace's as a DataFrame. `row` has the shape of the program's rows, with a Column for each value, so
 * calling one of the program's functions on it gives that function as an expression of Spark's.
 *
 * @param time the event time: a timestamp, a window, or null
 */
record Table(Dataset<Row> frame, Object row, Column time) {
  /** Stands for a column in a shape that is sent to tasks. */
  record Slot(int at) implements Serializable {}

  private static int names;

  static String freshName() {
    return "c" + names++;
  }

  Column column(Interpreter.Closure fn) {
    return lit(fn.call(row));
  }

  Table withRow(Object next) {
    return new Table(frame, next, time);
  }

  Table withTime(Column next) {
    String name = freshName();
    return new Table(frame.withColumn(name, next), row, col(name));
  }

  /** Only the row's values and then the time, under names that no other table has. */
  Table projected() {
    List<Column> selected = new ArrayList<>();
    UnaryOperator<Object> select = value -> {
      String name = freshName();
      selected.add(lit(value).as(name));
      return col(name);
    };
    Object shape = mapLeaves(row, select);
    Column stamp = time == null ? null : (Column) select.apply(time);
    return new Table(frame.select(selected.toArray(Column[]::new)), shape, stamp);
  }

  /** Of a projected table: the shape that `read` takes. */
  Object slots() {
    int[] next = {0};
    return mapLeaves(row, value -> new Slot(next[0]++));
  }

  static Object read(Object slots, Row values) {
    return mapLeaves(slots, slot -> Values.unwrap(values.get(((Slot) slot).at())));
  }

  static Column binary(String operator, Column a, Column b) {
    return switch (operator) {
      case "+" -> a.plus(b);
      case "*" -> a.multiply(b);
      case "%" -> a.mod(b);
      case "<" -> a.lt(b);
      case ">" -> a.gt(b);
      default -> throw new Interpreter.Unsupported("operator " + operator + " on columns");
    };
  }

  private static Object mapLeaves(Object shape, UnaryOperator<Object> fn) {
    if (shape instanceof Tuple2 || shape instanceof List)
      return Values.list(shape).stream().map(item -> mapLeaves(item, fn)).toList();
    if (!(shape instanceof Map<?, ?> fields)) return fn.apply(shape);
    Map<Object, Object> mapped = new TreeMap<>(fields);
    mapped.replaceAll((name, value) -> mapLeaves(value, fn));
    return mapped;
  }
}
