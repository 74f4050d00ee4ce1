import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.*;
import java.nio.charset.StandardCharsets;
import java.nio.file.*;
import java.util.*;

/** The Java side of contender.ts. */
public record Assignment(String workload, int cores, String input, int filesPerBatch, int batches, int untimed, Kafka kafka)
    implements Serializable {
  private static final ObjectMapper JSON = new ObjectMapper();

  public record Pass(String output, String checkpoint) {}

  public record Timing(double ms, int batches) {}

  public interface Job {
    Timing run(Pass pass) throws Exception;
  }

  public record Kafka(String brokers, String topic, int recordsPerBatch, String campaigns) implements Serializable {
    /** Large fetches, and a socket buffer that the kernel sizes. */
    public static final Map<String, String> CONSUMER = Map.of(
        "max.poll.records", "10000",
        "max.partition.fetch.bytes", "4194304",
        "receive.buffer.bytes", "-1",
        "fetch.max.wait.ms", "10",
        "enable.metrics.push", "false");

    public HashMap<String, String> campaignsByAd() throws IOException {
      HashMap<String, String> byAd = new HashMap<>();
      for (String line : Files.readAllLines(Path.of(campaigns))) byAd.put(line.split(",")[0], line.split(",")[1].intern());
      return byAd;
    }
  }

  public static Assignment of(String[] args) throws IOException {
    return JSON.readValue(args[args.length - 1], Assignment.class);
  }

  /** Runs a pass for each line of the standard input, and ends the process, whatever threads an engine has left. */
  public static void serve(Job job) {
    try (BufferedReader passes = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8))) {
      for (String line; (line = passes.readLine()) != null; ) {
        Timing timing = job.run(JSON.readValue(line, Pass.class));
        // The next pass must not pay for this one's garbage.
        System.gc();
        System.out.println("TIMED " + JSON.writeValueAsString(timing));
      }
    } catch (Throwable error) {
      error.printStackTrace();
      System.exit(1);
    }
    System.exit(0);
  }
}
