import java.util.ArrayList;
import org.apache.spark.api.java.Optional;
import org.apache.spark.api.java.function.Function;
import org.apache.spark.api.java.function.Function4;
import org.apache.spark.streaming.*;

/**
 * For mapWithState: adds a count to its key's total, and gives a line for it. A partition's lines are given as one
 * list. Spark would otherwise cache them as a linked list, and spend half of the batch walking it to estimate its size.
 */
@SuppressWarnings("deprecation")
final class RunningTotal<K> implements Function4<Time, K, Optional<Long>, State<Long>, Optional<ArrayList<String>>> {
  private final Function<K, String> label;
  /** Each task has its own copy of this function. */
  private transient ArrayList<String> lines;
  private transient Time linesTime;

  RunningTotal(Function<K, String> label) {
    this.label = label;
  }

  @Override
  public Optional<ArrayList<String>> call(Time time, K key, Optional<Long> count, State<Long> state) throws Exception {
    if (state.isTimingOut()) return Optional.empty();
    long total = count.get() + (state.exists() ? state.get() : 0);
    state.update(total);
    boolean isFirst = !time.equals(linesTime);
    if (isFirst) {
      lines = new ArrayList<>();
      linesTime = time;
    }
    lines.add(label.call(key) + "," + total);
    return isFirst ? Optional.of(lines) : Optional.empty();
  }
}
