import com.fasterxml.jackson.core.*;
import java.io.IOException;

/** The fields of a Nexmark event that the queries read. Parsing stops as soon as a query has what it needs. */
final class Event {
  static final long T0 = 1_700_000_000_000L;
  static final long BATCH_MS = 2000;
  static final int BATCHES_PER_WINDOW = 5;
  private static final JsonFactory JSON = new JsonFactory();

  record Bid(long auction, long bidder, long price, long dateTime) {
    String inEuros() {
      return auction + "," + bidder + "," + price * 908 / 1000 + "," + dateTime;
    }
  }

  /** A person's registration, or, with a null name, an auction that the person opened. */
  record Activity(long person, String name, long dateTime) {}

  /** Null for any other event. */
  static Bid bid(byte[] json, int length) throws IOException {
    try (JsonParser parser = JSON.createParser(json, 0, length)) {
      if (!type(parser).equals("bid")) return null;
      return new Bid(number(parser, "auction"), number(parser, "bidder"), number(parser, "price"), number(parser, "dateTime"));
    }
  }

  /** The auction of a bid, or null for any other event. */
  static Long auctionOfBid(byte[] json, int length) throws IOException {
    try (JsonParser parser = JSON.createParser(json, 0, length)) {
      return type(parser).equals("bid") ? number(parser, "auction") : null;
    }
  }

  /** Null for a bid. */
  static Activity activity(byte[] json, int length) throws IOException {
    try (JsonParser parser = JSON.createParser(json, 0, length)) {
      String type = type(parser);
      if (type.equals("bid")) return null;
      if (type.equals("person"))
        return new Activity(number(parser, "id"), seek(parser, "name").nextTextValue(), number(parser, "dateTime"));
      long dateTime = number(parser, "dateTime");
      return new Activity(number(parser, "seller"), null, dateTime);
    }
  }

  private static String type(JsonParser parser) throws IOException {
    parser.nextToken();
    return seek(parser, "type").nextTextValue();
  }

  private static long number(JsonParser parser, String field) throws IOException {
    return seek(parser, field).nextLongValue(0);
  }

  /** Fields come in the order of the schema. Jackson does not decode the strings that are passed over. */
  private static JsonParser seek(JsonParser parser, String field) throws IOException {
    while (!parser.nextFieldName().equals(field)) parser.nextToken();
    return parser;
  }
}
