// Prints what ImageJ and Bio-Formats see in each file, as a line of JSON for each reader and series.

import ij.CompositeImage;
import ij.ImagePlus;
import ij.io.Opener;
import ij.measure.Calibration;
import ij.process.ImageProcessor;
import java.awt.image.IndexColorModel;
import java.io.PrintStream;
import java.util.*;
import java.util.stream.Collectors;
import loci.common.DataTools;
import loci.common.DebugTools;
import loci.formats.*;
import loci.formats.meta.IMetadata;
import ome.units.UNITS;
import ome.units.quantity.Length;
import ome.units.quantity.Time;
import ome.xml.model.primitives.Color;

public class Describe {
    static PrintStream out;

    public static void main(String[] paths) throws Exception {
        out = new PrintStream(System.out, true, "UTF-8");
        DebugTools.setRootLevel("OFF");
        for (String path : paths) {
            try {
                // Fiji hands OME-TIFF to Bio-Formats.
                if (!path.contains(".ome.")) imageJ(path);
                bioFormats(path);
            } catch (Exception error) {
                System.err.println(path + ": " + error);
            }
        }
        System.exit(0);
    }

    static String json(Object value) {
        if (value instanceof Map<?, ?> map)
            return map.entrySet().stream()
                .map(entry -> json(entry.getKey()) + ":" + json(entry.getValue()))
                .collect(Collectors.joining(",", "{", "}"));
        if (value instanceof List<?> list)
            return list.stream().map(Describe::json).collect(Collectors.joining(",", "[", "]"));
        if (value instanceof String text)
            return '"' + text.replace("\\", "\\\\").replace("\"", "\\\"").replaceAll("\\p{Cntrl}", " ") + '"';
        return String.valueOf(value);
    }

    /** A sum that also changes when pixels change places. */
    static double weighted(float[] plane) {
        double sum = 0;
        for (int i = 0; i < plane.length; i++) sum += (double) plane[i] * (i % 251 + 1);
        return sum;
    }

    static List<List<Integer>> entries(byte[][] lut) {
        List<List<Integer>> found = new ArrayList<>();
        for (int i = 0; i < 256; i++)
            found.add(List.of(lut[0][i] & 255, lut[1][i] & 255, lut[2][i] & 255));
        return found;
    }

    static float[] values(IFormatReader reader, int plane) throws Exception {
        int type = reader.getPixelType(), size = FormatTools.getBytesPerPixel(type);
        boolean floating = FormatTools.isFloatingPoint(type);
        Object array = DataTools.makeDataArray(reader.openBytes(plane), size, floating, reader.isLittleEndian());
        float[] values = new float[java.lang.reflect.Array.getLength(array)];
        for (int i = 0; i < values.length; i++) {
            double value = java.lang.reflect.Array.getDouble(array, i);
            values[i] = (float) (value < 0 && !FormatTools.isSigned(type) ? value + Math.pow(256, size) : value);
        }
        return values;
    }

    static Object micrometres(Length size) {
        return size == null ? null : size.value(UNITS.MICROMETER);
    }

    static void bioFormats(String path) throws Exception {
        IMetadata ome = MetadataTools.createOMEXMLMetadata();
        try (IFormatReader reader = new ChannelSeparator()) {
            reader.setFlattenedResolutions(false);
            reader.setGroupFiles(false);
            reader.setMetadataStore(ome);
            reader.setId(path);
            for (int s = 0; s < reader.getSeriesCount(); s++) {
                reader.setSeries(s);
                Map<String, Object> seen = new LinkedHashMap<>(Map.of("path", path, "reader", "Bio-Formats"));
                int frames = reader.getSizeT(), slices = reader.getSizeZ(), channels = reader.getSizeC();
                seen.put("axes", List.of(frames, slices, channels, reader.getSizeY(), reader.getSizeX()));
                List<Object> sums = new ArrayList<>(), names = new ArrayList<>(), colours = new ArrayList<>();
                for (int n = 0; n < frames * slices * channels; n++) {
                    int plane = reader.getIndex(n / channels % slices, n % channels, n / channels / slices);
                    sums.add(weighted(values(reader, plane)));
                }
                for (int c = 0; c < ome.getChannelCount(s); c++) {
                    Color colour = ome.getChannelColor(s, c);
                    names.add(ome.getChannelName(s, c));
                    colours.add(colour == null ? null : List.of(colour.getRed(), colour.getGreen(), colour.getBlue()));
                }
                Time interval = ome.getPixelsTimeIncrement(s);
                byte[][] lut = reader.get8BitLookupTable();
                seen.putAll(Map.of("pixels", sums, "names", names, "colours", colours));
                seen.put("X", micrometres(ome.getPixelsPhysicalSizeX(s)));
                seen.put("Y", micrometres(ome.getPixelsPhysicalSizeY(s)));
                seen.put("Z", micrometres(ome.getPixelsPhysicalSizeZ(s)));
                seen.put("T", interval == null ? null : interval.value(UNITS.SECOND));
                seen.put("name", ome.getImageName(s));
                seen.put("folded", reader.getModuloT().length() * reader.getModuloZ().length() * reader.getModuloC().length());
                seen.put("planes", ome.getPlaneCount(s));
                seen.put("luts", lut == null ? List.of() : List.of(entries(lut)));
                out.println(json(seen));
            }
        }
    }

    static void imageJ(String path) {
        ImagePlus image = new Opener().openImage(path);
        if (image == null) return;
        Calibration size = image.getCalibration();
        int frames = image.getNFrames(), slices = image.getNSlices(), channels = image.getNChannels();
        int samples = image.getBitDepth() == 24 ? 3 : 1;
        List<Object> sums = new ArrayList<>(), luts = new ArrayList<>(), names = new ArrayList<>();
        for (int n = 1; n <= image.getStackSize(); n++) {
            ImageProcessor plane = image.getStack().getProcessor(n);
            for (int s = 0; s < samples; s++) sums.add(weighted((float[]) plane.toFloat(s, null).getPixels()));
        }
        for (int c = 1; c <= channels && samples == 1; c++) {
            IndexColorModel model = image instanceof CompositeImage composite
                ? composite.getChannelLut(c) : (IndexColorModel) image.getProcessor().getColorModel();
            byte[][] lut = new byte[3][256];
            model.getReds(lut[0]);
            model.getGreens(lut[1]);
            model.getBlues(lut[2]);
            luts.add(entries(lut));
            names.add(image.getStack().getSliceLabel(c));
        }
        Map<String, Object> seen = new LinkedHashMap<>(Map.of("path", path, "reader", "ImageJ"));
        seen.put("axes", List.of(frames, slices, channels * samples, image.getHeight(), image.getWidth()));
        seen.putAll(Map.of("pixels", sums, "luts", luts, "names", names));
        seen.put("X", List.of(size.pixelWidth, size.getXUnit()));
        seen.put("Y", List.of(size.pixelHeight, size.getYUnit()));
        seen.put("Z", List.of(size.pixelDepth, size.getZUnit()));
        seen.put("T", List.of(size.frameInterval, size.getTimeUnit()));
        out.println(json(seen));
    }
}
