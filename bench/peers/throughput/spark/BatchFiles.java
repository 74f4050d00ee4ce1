import java.io.File;
import java.util.*;
import org.apache.hadoop.io.*;
import org.apache.hadoop.mapred.TextInputFormat;
import org.apache.spark.rdd.RDD;
import org.apache.spark.streaming.*;
import org.apache.spark.streaming.dstream.InputDStream;
import scala.Option;
import scala.Tuple2;
import scala.reflect.ClassTag;

/** Gives each batch its own files, through the reader that textFileStream uses, but leaves the lines undecoded. */
final class BatchFiles extends InputDStream<Tuple2<LongWritable, Text>> {
  private final String[] files;
  private final int perBatch;

  BatchFiles(StreamingContext ssc, Assignment job) {
    super(ssc, ClassTag.apply(Tuple2.class));
    files = Arrays.stream(new File(job.input()).listFiles()).map(File::getPath).sorted().toArray(String[]::new);
    perBatch = job.filesPerBatch();
  }

  @Override
  public Option<RDD<Tuple2<LongWritable, Text>>> compute(Time time) {
    int first = DStreamJobs.batchAt(time) * perBatch;
    String paths = String.join(",", Arrays.copyOfRange(files, first, first + perBatch));
    return Option.apply(context().sparkContext().hadoopFile(paths, TextInputFormat.class, LongWritable.class, Text.class, 1));
  }

  @Override
  public void start() {}

  @Override
  public void stop() {}
}
