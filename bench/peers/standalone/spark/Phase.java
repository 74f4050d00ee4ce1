import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.List;

/** One setting of the job, and its folder. See ../job.ts. */
record Phase(Path dir, int rate, int keys, String api, long intervalMs, long durationMs) {
  String checkpoint() {
    return dir.resolve("checkpoint").toString();
  }

  /** When record 0 is due. A restarted driver finds the time that the first one chose. */
  long firstMs() throws IOException {
    Path file = dir.resolve("first");
    if (!Files.exists(file)) Files.writeString(file, Long.toString(System.currentTimeMillis()));
    return Long.parseLong(Files.readString(file));
  }

  /** Each of `rows` is the JSON of a key and its count. */
  static void note(String dir, long firstMs, long startedMs, long committedMs, long start, long end, List<String> rows) {
    String line = "{\"firstMs\":" + firstMs + ",\"startedMs\":" + startedMs + ",\"committedMs\":" + committedMs
        + ",\"start\":" + start + ",\"end\":" + end + ",\"rows\":[" + String.join(",", rows) + "]}\n";
    try {
      Files.writeString(Path.of(dir, "commits.jsonl"), line, StandardOpenOption.CREATE, StandardOpenOption.APPEND);
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }
}
