import java.io.*;
import java.nio.charset.StandardCharsets;
import java.nio.file.*;
import java.util.*;
import org.apache.spark.TaskContext;
import org.apache.spark.api.java.*;
import scala.Tuple2;

/**
 * Writes a file for each batch and partition, and renames it into place, so that a batch that runs again repeats
 * nothing. This is the idempotent output of Spark's guide, and costs less than Hadoop's commit protocol.
 */
record Output(String folder) implements Serializable {
  interface Format<T> extends Serializable {
    byte[] line(T record);
  }

  <T> void save(long batch, JavaRDD<T> records, Format<T> format) {
    records.foreachPartition(part -> write(batch + "-" + TaskContext.getPartitionId(), part, format));
  }

  void save(long batch, JavaRDD<String> lines) {
    save(batch, lines, Output::utf8);
  }

  void save(long batch, List<String> lines) throws IOException {
    write(Long.toString(batch), lines.iterator(), Output::utf8);
  }

  void saveTopTen(long batch, JavaRDD<Tuple2<String, Long>> counts) throws IOException {
    save(batch, counts.takeOrdered(10, new MostFrequent()).stream().map(top -> batch + "," + top._1() + "," + top._2()).toList());
  }

  /** Of some auctions with their numbers of bids in one window, saves those with the most. */
  void saveHottest(long batch, long windowEnd, JavaRDD<Tuple2<Long, Long>> counts) throws IOException {
    List<Tuple2<Long, Long>> candidates = counts.mapPartitions(part -> hottest(part).iterator()).collect();
    save(batch, hottest(candidates.iterator()).stream().map(top -> windowEnd + "," + top._1() + "," + top._2()).toList());
  }

  private static List<Tuple2<Long, Long>> hottest(Iterator<Tuple2<Long, Long>> counts) {
    List<Tuple2<Long, Long>> best = new ArrayList<>();
    long most = 0;
    while (counts.hasNext()) {
      Tuple2<Long, Long> count = counts.next();
      if (count._2() < most) continue;
      if (count._2() > most) best.clear();
      most = count._2();
      best.add(count);
    }
    return best;
  }

  private static final class MostFrequent implements Comparator<Tuple2<String, Long>>, Serializable {
    public int compare(Tuple2<String, Long> a, Tuple2<String, Long> b) {
      int byCount = Long.compare(b._2(), a._2());
      return byCount != 0 ? byCount : a._1().compareTo(b._1());
    }
  }

  private static byte[] utf8(String line) {
    return line.getBytes(StandardCharsets.UTF_8);
  }

  private <T> void write(String name, Iterator<T> records, Format<T> format) throws IOException {
    Path hidden = Files.createDirectories(Path.of(folder)).resolve("." + name);
    // Unlike BufferedOutputStream, this buffer takes no lock for each write.
    try (OutputStream file = new com.esotericsoftware.kryo.io.Output(Files.newOutputStream(hidden), 1 << 16)) {
      while (records.hasNext()) {
        file.write(format.line(records.next()));
        file.write('\n');
      }
    }
    Files.move(hidden, hidden.resolveSibling(name), StandardCopyOption.ATOMIC_MOVE);
  }
}
