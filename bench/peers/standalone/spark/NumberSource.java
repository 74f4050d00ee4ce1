import java.util.Map;
import java.util.Set;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.SpecificInternalRow;
import org.apache.spark.sql.connector.catalog.SupportsRead;
import org.apache.spark.sql.connector.catalog.Table;
import org.apache.spark.sql.connector.catalog.TableCapability;
import org.apache.spark.sql.connector.catalog.TableProvider;
import org.apache.spark.sql.connector.expressions.Transform;
import org.apache.spark.sql.connector.read.InputPartition;
import org.apache.spark.sql.connector.read.PartitionReader;
import org.apache.spark.sql.connector.read.PartitionReaderFactory;
import org.apache.spark.sql.connector.read.Scan;
import org.apache.spark.sql.connector.read.ScanBuilder;
import org.apache.spark.sql.connector.read.streaming.MicroBatchStream;
import org.apache.spark.sql.connector.read.streaming.Offset;
import org.apache.spark.sql.types.DataTypes;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.sql.util.CaseInsensitiveStringMap;

/** Numbers at a steady rate. Spark's own rate source moves in whole seconds, which would add up to one to its latency. */
public class NumberSource implements TableProvider, SupportsRead {
  static final StructType SCHEMA = new StructType().add("value", DataTypes.LongType, false);

  @Override public StructType inferSchema(CaseInsensitiveStringMap options) { return SCHEMA; }

  @Override public Table getTable(StructType schema, Transform[] parts, Map<String, String> options) { return this; }

  @Override public String name() { return "numbers"; }

  @Override public StructType schema() { return SCHEMA; }

  @Override public Set<TableCapability> capabilities() { return Set.of(TableCapability.MICRO_BATCH_READ); }

  @Override public ScanBuilder newScanBuilder(CaseInsensitiveStringMap options) {
    return () -> new Numbers(options.getLong("rate", 0), options.getLong("firstMs", 0));
  }

  static class Count extends Offset {
    final long value;

    Count(long value) { this.value = value; }

    @Override public String json() { return Long.toString(value); }
  }

  record Range(long start, long end) implements InputPartition {}

  record Numbers(long rate, long firstMs) implements Scan, MicroBatchStream {
    @Override public StructType readSchema() { return SCHEMA; }

    @Override public MicroBatchStream toMicroBatchStream(String checkpoint) { return this; }

    @Override public Offset initialOffset() { return new Count(0); }

    @Override public Offset latestOffset() { return new Count((System.currentTimeMillis() - firstMs) * rate / 1000); }

    @Override public Offset deserializeOffset(String json) { return new Count(Long.parseLong(json)); }

    @Override public InputPartition[] planInputPartitions(Offset from, Offset to) {
      long start = ((Count) from).value;
      long end = ((Count) to).value;
      return new InputPartition[] {new Range(start, (start + end) / 2), new Range((start + end) / 2, end)};
    }

    @Override public PartitionReaderFactory createReaderFactory() { return range -> new Reader((Range) range); }

    @Override public void commit(Offset end) {}

    @Override public void stop() {}
  }

  static class Reader implements PartitionReader<InternalRow> {
    final InternalRow row = new SpecificInternalRow(SCHEMA);
    final long end;
    long next;

    Reader(Range range) {
      next = range.start();
      end = range.end();
    }

    @Override public boolean next() {
      row.setLong(0, next);
      return next++ < end;
    }

    @Override public InternalRow get() { return row; }

    @Override public void close() {}
  }
}
