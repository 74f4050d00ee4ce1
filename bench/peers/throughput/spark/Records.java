import java.nio.charset.StandardCharsets;
import java.util.*;
import org.apache.spark.api.java.function.Function;
import scala.Tuple2;

/** Iterators for mapPartitions and flatMap that build no list on the way. */
final class Records {
  /** Maps and filters in one step: a null is left out. */
  static <T, U> Iterator<U> parsed(Iterator<T> input, Function<T, U> parse) {
    return new Iterator<>() {
      private U next;

      public boolean hasNext() {
        try {
          while (next == null && input.hasNext()) next = parse.call(input.next());
        } catch (Exception error) {
          throw new IllegalArgumentException(error);
        }
        return next != null;
      }

      public U next() {
        if (!hasNext()) throw new NoSuchElementException();
        U result = next;
        next = null;
        return result;
      }
    };
  }

  /** Counts a task's keys. The combiner of reduceByKey does the same, but boxes each sum and tracks its own size. */
  static <K> Iterator<Tuple2<K, Long>> counted(Iterator<K> keys) {
    Map<K, long[]> counts = new HashMap<>();
    while (keys.hasNext()) {
      K key = keys.next();
      long[] count = counts.get(key);
      if (count == null) counts.put(key, count = new long[1]);
      count[0]++;
    }
    return parsed(counts.entrySet().iterator(), count -> new Tuple2<>(count.getKey(), count.getValue()[0]));
  }

  static Iterator<String> words(byte[] bytes, int length) {
    String line = new String(bytes, 0, length, StandardCharsets.UTF_8);
    return new Iterator<>() {
      private int start;

      public boolean hasNext() {
        return start < line.length();
      }

      public String next() {
        int end = line.indexOf(' ', start);
        String word = line.substring(start, end < 0 ? line.length() : end);
        start += word.length() + 1;
        return word;
      }
    };
  }
}
