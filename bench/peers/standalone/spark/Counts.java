import java.nio.file.Path;
import org.apache.spark.SparkContext;

/** Running counts by key, in one setting after another. See ../job.ts. */
public class Counts {
  static final int PARTITIONS = 2;

  public static void main(String[] args) throws Exception {
    for (int at = 3; at < args.length; at++) {
      String[] setting = args[at].split(":");
      Phase phase = new Phase(Path.of(args[0], Integer.toString(at - 3)), Integer.parseInt(args[1]),
          Integer.parseInt(args[2]), setting[0], Long.parseLong(setting[1]), Long.parseLong(setting[2]));
      if (phase.api().equals("DStream")) StreamCounts.run(phase);
      else QueryCounts.run(phase);
    }
    SparkContext.getOrCreate().stop();
  }
}
