import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.*;
import java.nio.file.attribute.FileTime;
import java.util.*;
import java.util.stream.*;
import org.apache.spark.api.java.Optional;
import org.apache.spark.sql.Column;
import org.apache.spark.sql.functions;
import org.apache.spark.streaming.Time;
import scala.Tuple2;

/** JavaScript's values on the JVM: a whole number is a Long, an array of two is a Tuple2, and undefined is null. */
@SuppressWarnings("unchecked")
final class Values {
  static Object fromJson(Object json) {
    if (json instanceof Integer number) return number.longValue();
    if (json instanceof List<?> items) return array(items.stream().map(Values::fromJson).collect(Collectors.toList()));
    return json;
  }

  static Object toJson(Object wrapped) {
    Object value = unwrap(wrapped);
    if (value instanceof Map<?, ?> map) return map.entrySet().stream().map(e -> toJson(new Tuple2<>(e.getKey(), e.getValue()))).toList();
    if (value instanceof Tuple2 || value instanceof Iterable) return list(value).stream().map(Values::toJson).toList();
    return value;
  }

  static Object array(List<Object> items) {
    return items.size() == 2 ? new Tuple2<>(items.get(0), items.get(1)) : items;
  }

  static Object unwrap(Object value) {
    if (value instanceof Optional<?> optional) return optional.orNull();
    if (value instanceof Integer number) return number.longValue();
    return value instanceof Time time ? time.milliseconds() : value;
  }

  static List<Object> list(Object value) {
    List<Object> items = new ArrayList<>();
    if (value instanceof Tuple2<?, ?> pair) Collections.addAll(items, pair._1(), pair._2());
    else if (value instanceof Iterator<?> iterator) iterator.forEachRemaining(items::add);
    else ((Iterable<?>) value).forEach(items::add);
    return items;
  }

  static int compare(Object a, Object b) {
    return ((Comparable<Object>) a).compareTo(b);
  }

  static Object unary(String operator, Object value) {
    return switch (operator) {
      case "!" -> !(Boolean) value;
      case "-" -> -(Long) value;
      default -> throw new Interpreter.Unsupported("operator " + operator);
    };
  }

  static Object binary(String operator, Object a, Object b) {
    if (a instanceof Column column) return Table.binary(operator, column, functions.lit(b));
    if (operator.equals("+") && (a instanceof String || b instanceof String)) return "" + a + b;
    return switch (operator) {
      case "+" -> (Long) a + (Long) b;
      case "-" -> (Long) a - (Long) b;
      case "*" -> (Long) a * (Long) b;
      case "%" -> (Long) a % (Long) b;
      case "<" -> compare(a, b) < 0;
      case ">" -> compare(a, b) > 0;
      case "===" -> Objects.equals(a, b);
      case "!==" -> !Objects.equals(a, b);
      default -> throw new Interpreter.Unsupported("operator " + operator);
    };
  }

  static Object member(Object target, Object property) {
    if (property instanceof Long index) return unwrap(list(target).get(index.intValue()));
    if (target instanceof Map<?, ?> fields && fields.containsKey(property)) return fields.get(property);
    if (property.equals("length")) return (long) (target instanceof String text ? text.length() : list(target).size());
    return Main.invoke(target, (String) property, new Arguments(List.of()));
  }

  /** The functions that millrace-side.ts gives to programs. */
  static Object helper(String name, List<Object> args) {
    if (args.isEmpty() || args.get(0) instanceof Interpreter.Closure) return Datasets.function(name, new Arguments(args));
    Object argument = args.get(0);
    return switch (name) {
      case "sum" -> list(argument).stream().mapToLong(value -> (Long) value).sum();
      case "sorted" -> list(argument).stream().sorted(Values::compare).collect(Collectors.toList());
      case "filesIn" -> filesIn(Path.of((String) argument));
      case "append" -> Main.done(() -> append(Path.of((String) argument), (String) args.get(1), (Long) args.get(2)));
      default -> Datasets.function(name, new Arguments(args));
    };
  }

  private static void append(Path file, String text, long modifiedMs) {
    try {
      Files.writeString(file, text, StandardOpenOption.CREATE, StandardOpenOption.APPEND);
      Files.setLastModifiedTime(file, FileTime.fromMillis(modifiedMs));
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  static Object filesIn(Path folder) {
    try (Stream<Path> paths = Files.walk(folder)) {
      List<Object> files = new ArrayList<>();
      for (Path path : paths.sorted().toList()) {
        if (Files.isRegularFile(path) && !path.getFileName().toString().startsWith("."))
          files.add(new Tuple2<>(folder.relativize(path).toString(), Files.readString(path)));
      }
      return files;
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }
}
