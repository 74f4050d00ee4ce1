import java.util.*;
import org.apache.flink.api.java.tuple.Tuple2;
import org.apache.flink.streaming.api.operators.*;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;

/**
 * Counts keys before the shuffle, as the local aggregation of Flink SQL does. It empties itself ahead of each
 * checkpoint's barrier, so it has no state to lose, and the job stays exactly-once.
 */
final class Combiner<K> extends AbstractStreamOperator<Tuple2<K, Long>>
    implements OneInputStreamOperator<K, Tuple2<K, Long>>, BoundedOneInput {
  private final HashMap<K, long[]> counts = new HashMap<>();

  @Override
  public void processElement(StreamRecord<K> record) {
    long[] count = counts.get(record.getValue());
    if (count == null) {
      FlinkJobs.noteRecord();
      counts.put(record.getValue(), count = new long[1]);
    }
    count[0]++;
  }

  @Override
  public void prepareSnapshotPreBarrier(long checkpoint) {
    endInput();
  }

  @Override
  public void endInput() {
    counts.forEach((key, count) -> output.collect(new StreamRecord<>(Tuple2.of(key, count[0]))));
    counts.clear();
  }
}
