/** Makes a state or a model that owns `data`, which is freed if that fails. */
export async function owning<T>(data: { dispose(): void }, make: () => Promise<T>): Promise<T> {
  try {
    return await make();
  } catch (error) {
    data.dispose();
    throw error;
  }
}
