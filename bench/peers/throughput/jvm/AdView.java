import com.fasterxml.jackson.core.*;
import java.io.IOException;

/** What the Yahoo benchmark needs of an event. */
public record AdView(String ad, long time) {
  public static final long WINDOW_MS = 10_000;
  private static final JsonFactory JSON = new JsonFactory();

  /** Null if the event is no view. Parsing stops as soon as the answer is known. */
  public static AdView parse(byte[] json) throws IOException {
    try (JsonParser parser = JSON.createParser(json)) {
      parser.nextToken();
      String ad = null;
      long time = 0;
      for (int missing = 3; missing > 0; ) {
        switch (parser.nextFieldName()) {
          case "ad_id" -> ad = parser.nextTextValue();
          case "event_time" -> time = Long.parseLong(parser.nextTextValue());
          case "event_type" -> {
            if (!parser.nextTextValue().equals("view")) return null;
          }
          default -> {
            parser.nextToken();
            continue;
          }
        }
        missing--;
      }
      return new AdView(ad, time);
    }
  }

  public long windowStart() {
    return time - time % WINDOW_MS;
  }
}
