import java.util.*;
import org.apache.spark.api.java.function.*;
import org.apache.spark.streaming.Duration;

/** The arguments of a call, as Spark's Java API wants them. */
@SuppressWarnings({"unchecked", "rawtypes"})
final class Arguments {
  private final List<Object> values;
  private final Map<String, Object> options;

  Arguments(List<Object> all) {
    boolean hasOptions = !all.isEmpty() && all.get(all.size() - 1) instanceof Map;
    options = hasOptions ? (Map<String, Object>) all.get(all.size() - 1) : new HashMap<>();
    values = hasOptions ? all.subList(0, all.size() - 1) : all;
  }

  List<Object> all() {
    return values;
  }

  <T> T get(int at) {
    return at < values.size() ? (T) values.get(at) : null;
  }

  int integer(int at) {
    return this.<Long>get(at).intValue();
  }

  Duration duration(int at, Duration fallback) {
    return get(at) == null ? fallback : new Duration(this.<Long>get(at));
  }

  Interpreter.Closure closure(int at) {
    return get(at);
  }

  Function fn(int at) {
    return closure(at)::call;
  }

  Function2 fn2(int at) {
    return closure(at)::call;
  }

  Function predicate(int at) {
    return closure(at)::test;
  }

  FlatMapFunction flatFn(int at) {
    return closure(at)::iterate;
  }

  /** Takes an option, so that one which the Java side ignores is noticed. */
  <T> T option(String name, T fallback) {
    return options.containsKey(name) ? (T) options.remove(name) : fallback;
  }

  Map<String, Object> takeOptions() {
    Map<String, Object> taken = new TreeMap<>(options);
    options.clear();
    return taken;
  }

  boolean has(String option) {
    return options.containsKey(option);
  }

  int partitions() {
    return this.<Long>option("partitions", (long) Main.CORES).intValue();
  }

  void checkAllUsed(String method) {
    if (!options.isEmpty()) throw new Interpreter.Unsupported("option " + options.keySet() + " of " + method);
  }
}
