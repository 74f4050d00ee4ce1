import static org.apache.spark.sql.functions.col;

import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.nio.file.*;
import java.nio.file.attribute.FileTime;
import java.util.*;
import org.apache.hadoop.fs.RawLocalFileSystem;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.spark.api.java.function.VoidFunction2;
import org.apache.spark.sql.*;
import org.apache.spark.sql.streaming.Trigger;
import org.apache.spark.sql.types.StructType;

/** Runs a query over a file for each batch. Spark itself decides whether a batch without data follows the last. */
@SuppressWarnings({"unchecked", "rawtypes"})
public final class Queries {
  private static final StructType SCHEMA = StructType.fromDDL("t long, k string, v long");
  private static final Map<String, Column> ROW = Map.of("t", col("t"), "k", col("k"), "v", col("v"));
  /** None of these changes a result. They spare tiny batches the cost of compiling code and starting processes. */
  private static final Map<String, Object> SETTINGS = Map.of(
      "spark.sql.shuffle.partitions", "1",
      "spark.sql.codegen.wholeStage", "false",
      "spark.sql.codegen.factoryMode", "NO_CODEGEN",
      "spark.sql.streaming.checkpoint.fileChecksum.enabled", "false",
      "spark.sql.streaming.checkpointFileManagerClass",
          "org.apache.spark.sql.execution.streaming.checkpointing.FileSystemBasedCheckpointFileManager",
      "fs.file.impl", PlainFiles.class.getName(),
      "fs.file.impl.disable.cache", "true");

  /** Without its native library, Hadoop runs chmod for each file. */
  public static final class PlainFiles extends org.apache.hadoop.fs.LocalFileSystem {
    public PlainFiles() {
      super(new RawLocalFileSystem() {
        @Override
        public void setPermission(org.apache.hadoop.fs.Path path, FsPermission permission) {}
      });
    }
  }

  static Object run(Map<String, Object> program, Map<String, Object> scope, Path folder) throws Exception {
    SparkSession spark = SparkSession.builder().getOrCreate();
    SETTINGS.forEach((key, value) -> spark.conf().set(key, (String) value));
    for (var input : ((Map<String, List<List>>) program.get("inputs")).entrySet())
      scope.put(input.getKey(), stream(spark, input.getValue(), folder.resolve(input.getKey())));
    Table output = ((Table) Interpreter.evaluate((Map) program.get("tree"), scope)).projected();
    Object slots = output.slots();
    List<Object> batches = Collections.synchronizedList(new ArrayList<>());
    VoidFunction2<Dataset<Row>, Long> collect =
        (rows, id) -> batches.add(rows.collectAsList().stream().map(row -> Table.read(slots, row)).toList());
    Main.note("Dataset", "writeStream");
    output.frame().writeStream()
        .outputMode((String) program.get("outputMode"))
        .option("checkpointLocation", folder.resolve("checkpoint").toString())
        .trigger(Trigger.AvailableNow())
        .foreachBatch(collect)
        .start()
        .awaitTermination();
    return batches;
  }

  static Table fixed(SparkSession spark, Object objects) {
    List<Row> rows = new ArrayList<>();
    for (Object item : Values.list(objects))
      rows.add(RowFactory.create(Arrays.stream(SCHEMA.fieldNames()).map(((Map) item)::get).toArray()));
    return new Table(spark.createDataFrame(rows, SCHEMA), ROW, null);
  }

  private static Table stream(SparkSession spark, List<List> batches, Path folder) throws IOException {
    Files.createDirectory(folder);
    for (int at = 0; at < batches.size(); at++) {
      // Spark reads an array as its rows, and the oldest file first.
      Path file = Files.writeString(folder.resolve(at + ".json"), new ObjectMapper().writeValueAsString(batches.get(at)));
      Files.setLastModifiedTime(file, FileTime.fromMillis((at + 1) * 1000L));
    }
    return new Table(spark.readStream().schema(SCHEMA).option("maxFilesPerTrigger", 1).json(folder.toString()), ROW, null);
  }
}
